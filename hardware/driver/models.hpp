// The ranges and quirks of real radios, as their SoapySDR drivers' sources give them.
#pragma once

#include <SoapySDR/Types.hpp>
#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string>

struct Model {
    enum OutOfRange { ECHOES, CLIPS, KEEPS };
    enum GainMode { WORKS, IGNORED, THROWS };

    SoapySDR::RangeList frequencies, rates, bandwidths;  // Empty: anything goes.
    OutOfRange outOfRange = CLIPS;
    GainMode gainMode = WORKS;
    std::vector<std::string> stages = {"LNA", "VGA"}, antennas = {"RX1", "RX2"};
    std::vector<std::string> clockSources = {"internal", "external", "gpsdo"}, timeSources = clockSources;
    double stageGain = 30, rate = 998.4e6, bandwidth = 0;
    std::string key = "rxpipe_sim";
    // The filter passes at most this share of the rate, and is steeper with more lobes. With none, the noise is white.
    double passband = 0.9;
    int filterLobes = 0;
    bool wholePackets = false;    // It throws unless a request is a multiple of its MTU.
    bool alwaysFloats = false;    // It writes CF32, whatever it was asked for.
    bool tunesOnSetup = false;    // Only setupStream applies a new frequency.
    int64_t stampBlock = 0;       // A read is stamped with the latest block of so many samples to arrive.
    SoapySDR::Kwargs arguments;  // Defaults for the driver's own.
};

inline Model usrp(const std::string &name, const SoapySDR::Kwargs &args) {
    if (!std::getenv("HOME")) throw std::runtime_error("get_xdg_data_home(): Unable to find $HOME");
    const bool wide = args.count("fpga") && args.at("fpga").rfind("CG_", 0) == 0;
    const bool direct = name == "x440";
    const double usual = direct ? 368.64e6 : wide ? (name == "x420" ? 1250e6 : 491.52e6) : 245.76e6;
    const double most = direct ? 2048e6 : !wide ? 250e6 : name == "x420" ? 1250e6 : 500e6;
    Model model;
    model.rate = args.count("master_clock_rate") ? std::stod(args.at("master_clock_rate")) : usual;
    if (model.rate > most) throw std::runtime_error("this FPGA image has no such master clock rate");
    // The wide images have no decimator.
    for (int divisor = wide || direct ? 1 : 8; divisor > 0; divisor--)
        model.rates.emplace_back(model.rate / divisor, model.rate / divisor);
    model.frequencies = {direct ? SoapySDR::Range(30e6, 4e9) : SoapySDR::Range(1e6, name == "x420" ? 20e9 : 8e9)};
    model.gainMode = Model::THROWS;
    model.stages = {"PGA"}, model.stageGain = direct ? 0 : name == "x420" ? 48 : 60;
    model.antennas = {"RX1", "TX/RX0"};
    model.key = "uhd";
    model.arguments = {{"time", "boot"}, {"spp", "1988"}};
    return model;
}

inline Model modelOf(const SoapySDR::Kwargs &args) {
    Model model;
    if (!args.count("like")) return model;
    const std::string &name = args.at("like");
    model.antennas = {"RX"}, model.rate = 10e6;
    if (name == "x410" || name == "x420" || name == "x440") return usrp(name, args);
    if (name == "hackrf") {
        model.frequencies = {{0, 7.25e9}}, model.rates = {{1e6, 20e6}}, model.bandwidths = {{1.75e6, 28e6}};
        model.outOfRange = Model::ECHOES, model.gainMode = Model::IGNORED;
        model.stages = {"LNA", "AMP", "VGA"}, model.stageGain = 40;
        model.passband = 1, model.filterLobes = 3;  // It has only an analogue filter, which lets aliases through.
        model.arguments = {{"time", "none"}, {"format", "CS8"}, {"dc", "-3"}};
    } else if (name == "bladerf") {
        model.frequencies = {{70e6, 6e9}}, model.rates = {{520834, 61.44e6}}, model.bandwidths = {{200e3, 56e6}};
        model.clockSources = {"internal", "ref_in"}, model.timeSources = {};
        model.stages = {"full"}, model.stageGain = 60, model.bandwidth = 18e6;
        model.key = "bladeRF", model.filterLobes = 12;
        model.arguments = {{"time", "boot"}, {"full_scale", "2048"}, {"dc", "-20"}};
    } else if (name == "pluto") {
        model.frequencies = {{70e6, 6e9}}, model.rates = {{65105, 61.44e6}}, model.bandwidths = {{200e3, 56e6}};
        model.outOfRange = Model::KEEPS;
        model.stages = {"PGA"}, model.stageGain = 73, model.bandwidth = 18e6;
        model.filterLobes = 12;
        model.arguments = {{"time", "none"}, {"full_scale", "2048"}, {"silent", "1"}, {"dc", "-20"}};
    } else if (name == "sidekiq") {
        model.key = "Sidekiq", model.wholePackets = true;
        model.arguments = {{"time", "boot"}, {"spp", "1018"}};
    } else if (name == "harogic") {
        model.key = "Harogic", model.alwaysFloats = true;
        model.arguments = {{"time", "none"}};
    } else if (name == "signalhound") {
        model.key = "Signal Hound SM Series", model.tunesOnSetup = true;
        model.arguments = {{"time", "none"}, {"format", "CF32"}};
    } else if (name == "aaronia") {
        model.key = "Aaronia", model.stampBlock = 16384;
        model.arguments = {{"format", "CF32"}};
    } else {
        throw std::runtime_error("like= takes x410, x420, x440, hackrf, bladerf, pluto, sidekiq, harogic, signalhound or aaronia");
    }
    return model;
}
