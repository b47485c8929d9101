// What a radio does to all that it hears: its filter, its DC and its converter's range.
#pragma once

#include <cmath>
#include <complex>
#include <random>
#include <vector>

// A windowed sinc, whose zeros lie at whole x.
inline double lowPass(double x, int lobes) {
    const double angle = M_PI * x + 1e-9;
    return std::abs(x) < lobes ? std::sin(angle) / angle * std::pow(std::cos(angle / 2 / lobes), 2) : 0;
}

struct FrontEnd {
    double bandwidth = 1;  // As a share of the rate.
    int lobes = 0;         // Of its filter. With none, the noise is white.
    float dc = 0;          // An amplitude, over that of the noise.
    float scale = 1;       // The converter's share of the format's full scale, which sets its bits.

    // Of unit power. It is filtered at twice the rate, so that what lies beyond the band aliases.
    std::vector<std::complex<float>> noise(size_t count, std::mt19937 &random) const {
        std::vector<float> taps;
        double energy = 0;
        for (int n = -2 * lobes / bandwidth; n <= 2 * lobes / bandwidth; n++) {
            taps.push_back(lobes ? lowPass(n * bandwidth / 2, lobes) : 1);
            energy += taps.back() * taps.back();
        }
        const size_t step = lobes ? 2 : 1;
        std::normal_distribution<float> normal(0, std::sqrt(0.5 / energy));
        std::vector<std::complex<float>> white(step * count + taps.size()), out(count, dc * std::complex<float>(0.8, 0.6));
        for (auto &value : white) value = {normal(random), normal(random)};
        for (size_t n = 0; n < count; n++)
            for (size_t k = 0; k < taps.size(); k++) out[n] += taps[k] * white[step * n + k];
        return out;
    }
};
