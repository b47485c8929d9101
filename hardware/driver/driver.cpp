// A simulated SoapySDR radio, driver=rxpipe_sim. It plays a scene against the wall clock, overflows
// when its reader is late, and can script faults. docs/live.md lists its arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <deque>
#include <map>
#include <mutex>
#include <regex>
#include <sstream>
#include <thread>

#include "scene.hpp"

namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using SoapySDR::Kwargs;
using Names = std::vector<std::string>;

struct Fault {
    std::string kind;
    int64_t position, amount;
};

// It outlives a device, so that a reopened radio goes on with its script.
struct Script {
    std::deque<Fault> faults;
    Clock::time_point unpluggedUntil;
};

Script &scriptFor(const Kwargs &args) {
    static std::mutex mutex;
    static std::map<Kwargs, Script> scripts;
    const std::lock_guard<std::mutex> lock(mutex);
    if (!scripts.count(args)) {
        const std::regex form("(short|zero|timeout|overflow|jump|abrupt|corrupt|throw|stall|unplug)@(\\d+)(?::(-?\\d+))?");
        std::istringstream list(args.count("faults") ? args.at("faults") : "");
        Script script;
        std::smatch match;
        for (std::string entry; std::getline(list, entry, '/');) {
            if (!std::regex_match(entry, match, form)) throw std::runtime_error("unknown fault " + entry);
            script.faults.push_back({match[1], std::stoll(match[2]), match[3].matched ? std::stoll(match[3]) : 0});
        }
        scripts[args] = script;
    }
    return scripts[args];
}

class SimulatedRadio : public SoapySDR::Device {
public:
    explicit SimulatedRadio(const Kwargs &args) : args(args), script(scriptFor(args)) {
        if (Clock::now() < script.unpluggedUntil) throw std::runtime_error("unplugged");
    }
    ~SimulatedRadio() override { SoapySDR::log(SOAPY_SDR_INFO, "rxpipe_sim closed"); }

    std::string getDriverKey() const override { return "rxpipe_sim"; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 2 : 0; }

    void setSampleRate(int, size_t, double wanted) override {
        const double step = number("rate_step", 0);
        rate = step > 0 ? std::max(1.0, std::round(wanted / step)) * step : wanted;
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double hertz, const Kwargs &) override { frequency = hertz; }
    double getFrequency(int, size_t) const override { return frequency; }
    void setBandwidth(int, size_t, double hertz) override { bandwidth = hertz; }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    Names listAntennas(int, size_t) const override { return {"RX1", "RX2"}; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    Names listGains(int, size_t) const override { return {"LNA", "VGA"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override { return {0, 30}; }
    void setGain(int, size_t, const std::string &name, double decibels) override { gains[name] = std::clamp(decibels, 0.0, 30.0); }
    double getGain(int, size_t, const std::string &name) const override { return gains.at(name); }
    void setClockSource(const std::string &name) override { clockSource = name; }
    std::string getClockSource() const override { return clockSource; }
    void setTimeSource(const std::string &name) override { timeSource = name; }
    std::string getTimeSource() const override { return timeSource; }

    Names getStreamFormats(int, size_t) const override { return {text("format", SOAPY_SDR_CS16)}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        const std::string format = text("format", SOAPY_SDR_CS16);
        fullScale = number("full_scale", format == SOAPY_SDR_CF32 ? 1 : format == SOAPY_SDR_CS8 ? 128 : 32768);
        return format;
    }

    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &, const Kwargs &streamArgs) override {
        const size_t size = SoapySDR::formatToSize(format);
        if (format != SOAPY_SDR_CS8 && format != SOAPY_SDR_CS16 && format != SOAPY_SDR_CF32)
            throw std::runtime_error("the format must be CS8, CS16 or CF32");
        scene = Scene(size, rate, number("period", 0.5), number("burst", 140e-6), number("snr", 10));
        if (args.count("file")) scene.useFile(args.at("file"), args.count("period"));
        packet = streamArgs.count("spp") ? std::max(1LL, std::stoll(streamArgs.at("spp"))) : 2000;
        pace = rate * number("speed", 1);
        buffered = number("buffer", 0.1) * pace;
        timeKind = text("time", "utc");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override {}
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return 0; }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        began = Clock::now();
        const std::chrono::nanoseconds now = std::chrono::system_clock::now().time_since_epoch();
        firstNs = timeKind == "utc" ? now.count() : 1000000000;
        position = arrived = 0;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs, long timeoutUs) override {
        int64_t count = std::min<int64_t>(wanted, packet), lostAfter = 0;
        if (!script.faults.empty() && position >= script.faults.front().position) {
            const Fault fault = script.faults.front();
            script.faults.pop_front();
            if (fault.kind == "zero") return 0;
            if (fault.kind == "timeout") return SOAPY_SDR_TIMEOUT;
            if (fault.kind == "overflow" || fault.kind == "corrupt") {
                position += fault.amount;
                return fault.kind == "overflow" ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_CORRUPTION;
            }
            if (fault.kind == "unplug") script.unpluggedUntil = Clock::now() + std::chrono::milliseconds(fault.amount);
            if (fault.kind == "unplug" || fault.kind == "throw") throw std::runtime_error("scripted " + fault.kind);
            if (fault.kind == "jump") position = std::max<int64_t>(0, position + fault.amount);
            if (fault.kind == "stall") stalled = true, arrived = 0;
            if (fault.kind == "short" || fault.kind == "abrupt") count = 1;
            if (fault.kind == "abrupt") flags |= SOAPY_SDR_END_ABRUPT, lostAfter = fault.amount;
        }
        if (!script.faults.empty()) count = std::clamp<int64_t>(script.faults.front().position - position, 1, count);
        if (position + count > arrived || ++reads % 64 == 0) {
            if (!waitFor(position + count, Seconds(timeoutUs * 1e-6))) return SOAPY_SDR_TIMEOUT;
            if (arrived - position > buffered) {
                position = arrived;
                return SOAPY_SDR_OVERFLOW;
            }
        }
        scene.copy(position, count, static_cast<char *>(buffers[0]));
        if (timeKind != "none") flags |= SOAPY_SDR_HAS_TIME, timeNs = firstNs + int64_t(position * 1e9L / rate + 0.5L);
        position += count + lostAfter;
        return count;
    }

private:
    bool waitFor(int64_t end, Seconds timeout) {
        const Seconds early = stalled ? 2 * timeout : Seconds(end / pace) - Seconds(Clock::now() - began);
        // Like a network card, it wakes its reader for a batch of packets and not for each.
        if (early.count() > 0) std::this_thread::sleep_for(std::min(early + Seconds(400e-6), timeout));
        arrived = stalled ? 0 : Seconds(Clock::now() - began).count() * pace;
        return early <= timeout;
    }
    std::string text(const std::string &key, const std::string &usual) const { return args.count(key) ? args.at(key) : usual; }
    double number(const std::string &key, double usual) const { return args.count(key) ? std::stod(args.at(key)) : usual; }

    const Kwargs args;
    Script &script;
    double rate = 998.4e6, frequency = 7987.2e6, bandwidth = 0, pace = 0;
    std::string antenna = "RX1", clockSource = "internal", timeSource = "internal", timeKind;
    std::map<std::string, double> gains = {{"LNA", 0}, {"VGA", 0}};
    Scene scene;
    Clock::time_point began;
    int64_t packet = 0, buffered = 0, position = 0, arrived = 0, firstNs = 0, reads = 0;
    bool stalled = false;
};

// The result repeats the arguments, so that radios with different ones are different devices.
SoapySDR::KwargsList find(const Kwargs &args) {
    Kwargs found = args;
    found["label"] = "rxpipe simulated radio";
    return {found};
}

SoapySDR::Device *make(const Kwargs &args) { return new SimulatedRadio(args); }

const SoapySDR::Registry registration("rxpipe_sim", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
