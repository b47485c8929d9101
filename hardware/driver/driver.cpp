// A simulated SoapySDR radio, driver=rxpipe_sim. It plays a scene against the wall clock, overflows
// when its reader is late, and can script faults. README.md lists its arguments.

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

#include "frame.hpp"
#include "models.hpp"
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
    explicit SimulatedRadio(const Kwargs &given) : model(modelOf(given)), args(given), script(scriptFor(given)) {
        if (Clock::now() < script.unpluggedUntil) throw std::runtime_error("unplugged");
        args.insert(model.arguments.begin(), model.arguments.end());
        for (const auto &stage : model.stages) gains[stage] = 0;
        rate = model.rate, bandwidth = model.bandwidth, antenna = model.antennas.front();
        if (!model.frequencies.empty()) frequency = tuned = 2.4e9;
        timeKind = text("time", "utc");
        if (timeKind != "utc") clockOffsetNs = 1000000000 - utcNs();
    }
    ~SimulatedRadio() override { SoapySDR::log(SOAPY_SDR_INFO, "rxpipe_sim closed"); }

    std::string getDriverKey() const override { return model.key; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX ? 2 : 0; }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return model.rates; }
    void setSampleRate(int, size_t, double wanted) override {
        const double step = number("rate_step", 0);
        rate = nearest(model.rates, step > 0 ? std::max(1.0, std::round(wanted / step)) * step : wanted);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return model.frequencies; }
    void setFrequency(int, size_t, double hertz, const Kwargs &) override {
        const double reached = nearest(model.frequencies, hertz);
        if (reached != hertz && model.outOfRange == Model::KEEPS) return;
        tuned = reached, frequency = model.outOfRange == Model::ECHOES ? hertz : reached;
        if (!pace || model.tunesOnSetup) return;
        // What waits in the buffer is still from the old frequency.
        const Scene *heard = &sceneHere();
        const int64_t now = Seconds(Clock::now() - began).count() * pace;
        changes.push_back({now, &settling});
        changes.push_back({now + int64_t(SETTLING_SECONDS * rate), heard});
    }
    double getFrequency(int, size_t) const override { return frequency; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return model.bandwidths; }
    void setBandwidth(int, size_t, double hertz) override { bandwidth = nearest(model.bandwidths, hertz); }
    double getBandwidth(int, size_t) const override { return bandwidth; }
    Names listAntennas(int, size_t) const override { return model.antennas; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return antenna; }
    bool hasGainMode(int, size_t) const override { return model.gainMode == Model::WORKS; }
    void setGainMode(int, size_t, bool) override {
        if (model.gainMode == Model::THROWS) throw std::runtime_error("set_rx_agc() is not supported on this radio");
    }
    Names listGains(int, size_t) const override { return model.stages; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override { return {0, model.stageGain}; }
    void setGain(int, size_t, const std::string &name, double decibels) override { gains[name] = std::clamp(decibels, 0.0, model.stageGain); }
    double getGain(int, size_t, const std::string &name) const override { return gains.at(name); }
    bool hasHardwareTime(const std::string &) const override { return timeKind != "none"; }
    long long getHardwareTime(const std::string &) const override { return utcNs() + clockOffsetNs; }
    void setHardwareTime(long long timeNs, const std::string &what) override {
        const int64_t now = utcNs();
        clockOffsetNs = timeNs - (what == "PPS" ? (now / 1000000000 + 1) * 1000000000 : now);
    }
    Names listClockSources() const override { return model.clockSources; }
    Names listTimeSources() const override { return model.timeSources; }
    void setClockSource(const std::string &name) override { clockSource = args.count("free_running") ? "internal" : name; }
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
        const size_t size = SoapySDR::formatToSize(model.alwaysFloats ? SOAPY_SDR_CF32 : format);
        if (format != SOAPY_SDR_CS8 && format != SOAPY_SDR_CS16 && format != SOAPY_SDR_CF32)
            throw std::runtime_error("the format must be CS8, CS16 or CF32");
        sampleBytes = size;
        scene = &sceneHere();
        // While it settles, it gives what a careless receiver would take for UWB.
        settling = Scene(size, rate, 100e-6, 100e-6, 10);
        packet = streamArgs.count("spp") ? std::max(1LL, std::stoll(streamArgs.at("spp"))) : number("spp", 2000);
        packetCost = Seconds(1e-6 * number("packet_us", 0));
        pace = rate * number("speed", 1);
        buffered = number("buffer", 0.1) * pace;
        if (model.key == "bladeRF" && !args.count("buffer")) {
            const auto asked = [&](const char *key, int64_t usual) { return streamArgs.count(key) ? std::stoll(streamArgs.at(key)) : usual; };
            buffered = asked("buffers", 32) * asked("buflen", 4096);
        }
        lose = number("lose", 0), silent = number("silent", 0);
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override {}
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return 0; }

    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        began = Clock::now();
        firstNs = getHardwareTime("");
        position = arrived = 0;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs, long timeoutUs) override {
        if (model.wholePackets && wanted % packet) throw std::runtime_error("the request is no multiple of the MTU");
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
                return silent ? 0 : SOAPY_SDR_OVERFLOW;
            }
        }
        if ((owed += lose * count) >= count) {
            owed -= count, position += count;
            return 0;
        }
        while (!changes.empty() && changes.front().first <= position) scene = changes.front().second, changes.pop_front();
        const auto paidAt = Clock::now() + packetCost;
        scene->copy(position, count, static_cast<char *>(buffers[0]));
        while (packetCost.count() && Clock::now() < paidAt) {}  // A system call keeps the processor busy.
        const int64_t stamped = model.stampBlock ? arrived - arrived % model.stampBlock : position;
        if (timeKind != "none") flags |= SOAPY_SDR_HAS_TIME, timeNs = firstNs + int64_t(stamped * 1e9L / rate + 0.5L);
        position += count + lostAfter;
        return count;
    }

private:
    static int64_t utcNs() { return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count(); }

    static double nearest(const SoapySDR::RangeList &ranges, double wanted) {
        double best = ranges.empty() ? wanted : ranges.front().minimum();
        for (const auto &range : ranges) {
            const double value = std::clamp(wanted, range.minimum(), range.maximum());
            if (std::abs(value - wanted) < std::abs(best - wanted)) best = value;
        }
        return best;
    }

    // With channels, it hears the frames of the one that it is tuned to, also through a converter.
    const Scene &sceneHere() {
        if (scenes.count(tuned)) return scenes[tuned];
        const double snr = number("snr", 10), oscillator = number("converter", 0);
        if (args.count("file") || !(args.count("like") || args.count("channels"))) {
            scenes[tuned] = Scene(sampleBytes, rate, number("period", 0.5), number("burst", 140e-6), snr);
            if (args.count("file")) scenes[tuned].useFile(args.at("file"), args.count("period"));
            return scenes[tuned];
        }
        FrontEnd front;
        front.bandwidth = std::min(bandwidth > 0 ? bandwidth / rate : 1, model.passband), front.lobes = model.filterLobes;
        front.dc = args.count("dc") ? std::pow(10, number("dc", 0) / 20) : 0;
        front.scale = sampleBytes == 4 ? std::min(1.0, number("full_scale", 32768) / 32768) : 1;
        std::vector<std::complex<float>> frame;
        std::istringstream channels(text("channels", "5+9"));
        for (std::string channel; frame.empty() && std::getline(channels, channel, '+');) {
            const double nominal = channelCentre(std::stoi(channel)), carrier = nominal + number("offset", 0);
            const double chipRate = CHIP_RATE * carrier / nominal;  // One crystal makes both.
            frame = heardFrame(rate, front, std::abs(carrier - oscillator) - tuned, chipRate, std::pow(10, snr / 10));
        }
        return scenes[tuned] = Scene(sampleBytes, rate, number("period", 0.2), frame, front);
    }

    bool waitFor(int64_t end, Seconds timeout) {
        const Seconds early = stalled ? 2 * timeout : Seconds(end / pace) - Seconds(Clock::now() - began);
        // Like a network card, it wakes its reader for a batch of packets and not for each.
        if (early.count() > 0) std::this_thread::sleep_for(std::min(early + Seconds(400e-6), timeout));
        arrived = stalled ? 0 : Seconds(Clock::now() - began).count() * pace;
        return early <= timeout;
    }
    std::string text(const std::string &key, const std::string &usual) const { return args.count(key) ? args.at(key) : usual; }
    double number(const std::string &key, double usual) const { return args.count(key) ? std::stod(args.at(key)) : usual; }

    static constexpr double SETTLING_SECONDS = 1e-3;
    const Model model;
    Kwargs args;
    Script &script;
    double rate, frequency = 7987.2e6, tuned = frequency, bandwidth, pace = 0, lose = 0, owed = 0;
    std::string antenna, clockSource = "internal", timeSource = "internal", timeKind;
    std::map<std::string, double> gains;
    size_t sampleBytes = 0;
    std::map<double, Scene> scenes;
    Scene settling;
    const Scene *scene = nullptr;
    std::deque<std::pair<int64_t, const Scene *>> changes;
    Clock::time_point began;
    Seconds packetCost{0};
    int64_t packet = 0, buffered = 0, position = 0, arrived = 0, firstNs = 0, reads = 0, clockOffsetNs = 0;
    bool stalled = false, silent = false;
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
