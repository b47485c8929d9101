// What the simulated radio hears: a file played in a loop, or noise with a UWB burst now and then.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>
#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "front_end.hpp"

class Scene {
public:
    Scene() = default;

    // Noise 30 dB below full scale, with one burst in the middle of each period.
    Scene(size_t sampleBytes, double rate, double periodSeconds, double burstSeconds, double snrDb)
        : size(sampleBytes), period(std::max(1LL, std::llround(periodSeconds * rate))) {
        std::vector<std::complex<float>> signal(std::min<int64_t>(period, burstSeconds * rate));
        addBurst(signal, rate, std::pow(10, snrDb / 10));
        burst = withNoise(signal);
        loop = withNoise(std::vector<std::complex<float>>(65520));
    }

    // The same noise, through a front end, with these samples as the burst.
    Scene(size_t sampleBytes, double rate, double periodSeconds, const std::vector<std::complex<float>> &signal, const FrontEnd &front)
        : size(sampleBytes), period(std::max(1LL, std::llround(periodSeconds * rate))), front(front) {
        burst = withNoise(signal);
        loop = withNoise(std::vector<std::complex<float>>(65521));
    }

    // Play a file of raw samples in the stream's format: as the burst, or else alone, in a loop.
    void useFile(const std::string &path, bool asBurst) {
        std::ifstream file(path, std::ios::binary | std::ios::ate);
        if (!file || file.tellg() < std::streamoff(size))
            throw std::runtime_error("cannot read samples from " + path);
        burst.clear();
        std::vector<char> &target = asBurst ? burst : loop;
        resizeInHugePages(target, size_t(file.tellg()) / size * size);
        file.seekg(0).read(target.data(), target.size());
    }

    void copy(int64_t position, int64_t count, char *out) const {
        while (count > 0) {
            const int64_t length = loop.size() / size, at = position % length;
            const int64_t intoBurst = (position + period - period / 2) % period;
            const int64_t burstLeft = position < period / 2 ? 0 : int64_t(burst.size() / size) - intoBurst;
            const int64_t run = std::min(count, burstLeft > 0 ? burstLeft : std::min(length - at, period - intoBurst));
            deliver(out, burstLeft > 0 ? &burst[intoBurst * size] : &loop[at * size], run * size);
            position += run, count -= run, out += run * size;
        }
    }

private:
    // Like a network card's buffers. Reading from small pages would cost a fifth more.
    static void resizeInHugePages(std::vector<char> &bytes, size_t count) {
        bytes.reserve(count);
#ifdef MADV_HUGEPAGE
        const size_t skipped = -uintptr_t(bytes.data()) % sysconf(_SC_PAGESIZE);
        if (count > skipped) madvise(bytes.data() + skipped, count - skipped, MADV_HUGEPAGE);
#endif
        bytes.resize(count);
    }

    // Like DMA, it writes without first reading the destination, which would double the traffic.
    // The lock that a reader takes to hand the samples on also makes these writes visible.
    static void deliver(char *out, const char *in, size_t bytes) {
        size_t done = 0;
#ifdef __x86_64__
        if (__builtin_cpu_supports("avx")) done = streamLines(out, in, bytes);
#endif
        std::memcpy(out + done, in + done, bytes - done);
    }

#ifdef __x86_64__
    __attribute__((target("avx"))) static size_t streamLines(char *out, const char *in, size_t bytes) {
        size_t done = std::min(bytes, size_t(-uintptr_t(out) % 64));
        std::memcpy(out, in, done);
        for (; done + 64 <= bytes; done += 64) {
            const auto *from = reinterpret_cast<const __m256i *>(in + done);
            auto *to = reinterpret_cast<__m256i *>(out + done);
            _mm256_stream_si256(to, _mm256_loadu_si256(from));
            _mm256_stream_si256(to + 1, _mm256_loadu_si256(from + 1));
        }
        return done;
    }
#endif

    // The 27 Mb/s BPM-BPSK mode, with two echoes.
    void addBurst(std::vector<std::complex<float>> &signal, double rate, double power) {
        const double chip = rate / 499.2e6, width = std::max(chip, 1.0);
        const std::complex<float> echoes[] = {{1, 0}, {0, 0.7f}, {-0.5f, 0.3f}};
        const int64_t length = signal.size();
        for (int64_t symbol = 0; symbol * 16 * chip < length; symbol++) {
            const int64_t first = symbol * 16 + random() % 2 * 8 + random() % 2 * 2;
            for (int64_t pulse = first; pulse < first + 2; pulse++) {
                const float sign = random() % 2 ? 1 : -1;
                for (int echo = 0; echo < 3; echo++) {
                    const double middle = (pulse + echo) * chip;
                    const int64_t end = std::min<int64_t>(length, middle + 3 * width);
                    for (int64_t n = std::max(0.0, middle - 3 * width); n < end; n++) {
                        const double t = M_PI * (n - middle) / width + 1e-9;
                        signal[n] += echoes[echo] * float(sign * std::sin(t) / t * std::cos(t / 6));
                    }
                }
            }
        }
        double energy = 1e-30;
        for (auto sample : signal) energy += std::norm(sample);
        for (auto &sample : signal) sample *= std::sqrt(power * length / energy);
    }

    std::vector<char> withNoise(const std::vector<std::complex<float>> &signal) {
        const auto noise = front.noise(signal.size(), random);
        std::vector<char> bytes(signal.size() * size);
        for (size_t i = 0; i < 2 * signal.size(); i++) {
            const auto heard = signal[i / 2] + noise[i / 2];
            const float value = front.scale * std::clamp(0.0316f * (i % 2 ? heard.imag() : heard.real()), -1.0f, 1.0f);
            if (size == 2) bytes[i] = std::lround(127 * value);
            else if (size == 4) reinterpret_cast<int16_t *>(bytes.data())[i] = std::lround(32767 * value);
            else reinterpret_cast<float *>(bytes.data())[i] = value;
        }
        return bytes;
    }

    size_t size = 0;
    int64_t period = 1;
    FrontEnd front;
    std::vector<char> loop, burst;
    std::mt19937 random{1};
};
