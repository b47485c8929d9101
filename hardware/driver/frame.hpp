// One true UWB frame, as a radio hears it: code 10, 64 SYNC symbols, and a ranging poll at 6.81 Mb/s.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <string>
#include <utility>
#include <vector>

#include "front_end.hpp"

constexpr double CHIP_RATE = 499.2e6;

inline double channelCentre(int channel) {
    const int multiples[] = {1, 7, 8, 9, 8, 13, 14, 13, 15, 16, 17, 16, 18, 19, 20, 19};
    return CHIP_RATE * multiples[std::clamp(channel, 0, 15)];
}

// Each pulse's chip and sign.
inline std::vector<std::pair<int, int>> framePulses() {
    const std::string code =
        "++00+0-+00+00+000000-000-00--000-0+-+0-0+-0-+00000+-00++0-0+00--+00++-+0+-0+0000-0-0-"
        "0-++-+0+00+0+000-+0+++000----+++0000+++0--";
    // The PHR and the PSDU 418807cade5741564521bf9c, coded: a digit is a position and a sign bit.
    const std::string coded =
        "1210013311211322223021000121001210132231000012021133032230322230202021000121133020202"
        "02101202100121132222302113231120203223112113311323101202021121133021132310120331";
    std::vector<std::pair<int, int>> pulses;
    std::vector<int> scrambler;
    int chip = 0;
    for (char symbol : std::string(64, '+') + "---+--+-")
        for (char element : code) {
            if (element != '0') pulses.push_back({chip, element == symbol ? 1 : -1});
            if (element != '0' && scrambler.size() < 15) scrambler.push_back(element == '+');
            chip += 4;
        }
    for (size_t symbol = 0; symbol < coded.size(); symbol++) {
        const int burst = symbol < 21 ? 64 : 8, bits = coded[symbol] - '0';
        for (int pulse = 0, start = 0; pulse < burst; pulse++) {
            const int bit = scrambler.end()[-14] ^ scrambler.end()[-15];
            scrambler.push_back(bit);
            if (!pulse) start = chip + (4 * (bits >> 1) + bit) * burst;
            pulses.push_back({start + pulse, bit ^ (bits & 1) ? -1 : 1});
        }
        chip += 8 * burst;
    }
    return pulses;
}

// Its carrier lies `offset` from the centre. Empty if none of it is within the front end's band.
inline std::vector<std::complex<float>> heardFrame(double rate, const FrontEnd &front, double offset, double chipRate, double power) {
    const double bandwidth = front.bandwidth * rate;
    const int lobes = front.lobes ? front.lobes : 6;
    const double low = std::max(-bandwidth / 2, offset - CHIP_RATE / 2);
    const double width = std::min(bandwidth / 2, offset + CHIP_RATE / 2) - low;
    if (width < 1e6) return {};
    const auto pulses = framePulses();
    const double reach = lobes / width, seconds = pulses.back().first / chipRate;
    std::vector<std::complex<float>> signal((seconds + 2 * reach) * rate + 2);
    for (const auto &[chip, sign] : pulses) {
        const double time = chip / chipRate + reach;
        for (int64_t n = std::ceil((time - reach) * rate); n < (time + reach) * rate; n++) {
            const double t = n / rate - time, size = sign * lowPass(width * t, lobes);
            signal[n] += size * std::polar(1.0, 2 * M_PI * (offset * time + (low + width / 2) * t));
        }
    }
    double energy = 1e-30;
    for (auto sample : signal) energy += std::norm(sample);
    const double share = front.lobes ? width / bandwidth : width / std::min(CHIP_RATE, 0.9 * rate);
    for (auto &sample : signal) sample *= std::sqrt(power * share * signal.size() / energy);
    return signal;
}
