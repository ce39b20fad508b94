// A SoapySDR module with two drivers, which run in real time.
//
// "standin" is a USRP B210, after the sources of SoapyUHD and UHD. Reads and writes are partial and
// time out, a late write is an underflow that only readStreamStatus reports, and several channels
// are in step only after a timed start. It refuses three chains (b200_impl.cpp) and an untimed start
// of two inputs (super_recv_packet_handler.hpp). From SoapyBladeRF it takes the stale samples that
// begin an untimed capture.
//
// "plain" has only the usual calls of Device.hpp: no name, time or bandwidth, and no way to stop or
// close a stream. Its input goes on queueing between captures, and it takes the pause before a burst
// for an underflow.
//
// All devices of one process share the air and a sample clock. What lies between them is asked of a
// server (stand_in.py).
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <arpa/inet.h>
#include <chrono>
#include <complex>
#include <deque>
#include <mutex>
#include <random>
#include <sstream>
#include <thread>
#include <unistd.h>

using namespace SoapySDR;
using Sample = std::complex<float>;
using Lock = std::lock_guard<std::mutex>;

namespace {

const int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
const double TX_QUEUE_S = 0.15, RX_QUEUE_S = 0.5;
const long long STALE_SAMPLES = 32 * 4096, SKEW_SAMPLES = 37;
const float NOISE_RMS = 3e-4f;  // on each rail, which is about 68 dB below full scale

double now_s()
{
    static const auto start = std::chrono::steady_clock::now();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void sleep_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

// Samples that leave without a gap. Each channel is `skew` samples later than the one before.
struct Run {
    long long start, skew;
    std::vector<std::vector<Sample>> channels;
    long long end() const { return start + channels[0].size(); }
};

std::mutex air_mutex;
std::deque<Run> air;

class Plain : public Device {
public:
    explicit Plain(const Kwargs &args) : _role(args.at("serial")), _port(std::stoi(args.at("port")))
    {
        std::istringstream reply(ask("open"));
        if (!(reply >> _sides[TX].count >> _sides[RX].count))
            throw std::runtime_error("LookupError: KeyError: No devices found");
    }
    ~Plain() { ask("close"); }

    size_t getNumChannels(int side) const { return _sides[side].count; }

    void setAntenna(int side, size_t, const std::string &name)
    {
        if (name != "TX/RX" && name != "RX2") throw std::runtime_error("ValueError: no such antenna");
        _sides[side].antenna = name;
    }
    std::string getAntenna(int side, size_t) const { return _sides[side].antenna; }

    // A value that is out of range, or between two steps, becomes the nearest without a word.
    Range getGainRange(int side, size_t) const { return side == TX ? Range(0, 89.75, 0.25) : Range(0, 76, 1); }
    void setGain(int side, size_t channel, double value)
    {
        const Range range = getGainRange(side, channel);
        value = std::round(std::clamp(value, 0.0, range.maximum()) / range.step()) * range.step();
        _sides[side].gains_db[channel] = value;
        tell(side == TX ? "tx_gain" : "rx_gain", channel, value);
    }
    double getGain(int side, size_t channel) const { return _sides[side].gains_db.at(channel); }

    RangeList getFrequencyRange(int, size_t) const { return {Range(42e6, 6008e6)}; }
    void setFrequency(int side, size_t channel, double value, const Kwargs &)
    {
        _sides[side].lo_hz = std::round(std::clamp(value, 42e6, 6008e6) / 2.384) * 2.384;
        tell(side == TX ? "tx_lo" : "rx_lo", channel, _sides[side].lo_hz);
    }
    double getFrequency(int side, size_t) const { return _sides[side].lo_hz; }

    RangeList getSampleRateRange(int, size_t) const { return {Range(62.5e3, 62.5e3), Range(16e6, 16e6)}; }
    void setSampleRate(int, size_t, double value) { _rate_hz = 16e6 / std::max(1.0, std::round(16e6 / value)); }
    double getSampleRate(int, size_t) const { return _rate_hz; }

    Stream *setupStream(int side, const std::string &format, const std::vector<size_t> &channels, const Kwargs &)
    {
        if (format != "CF32") throw std::runtime_error("setupStream refused");
        _sides[side].open = channels.size();
        return reinterpret_cast<Stream *>(&_sides[side]);
    }

    int activateStream(Stream *stream, int flags, long long, size_t)
    {
        if (flags) return SOAPY_SDR_NOT_SUPPORTED;
        if (side_of(stream) == RX) listen(_receiving ? _position : now_s() * _rate_hz);
        return 0;
    }

    int readStream(Stream *, void *const *rows, size_t count, int &flags, long long &, long timeout_us)
    {
        flags = 0;
        count = part_of(count);
        const double wait_s = (_position + (long long)count) / _rate_hz - now_s();
        if (!_receiving || _rx_fault == "stall" || wait_s > timeout_us * 1e-6) return timed_out(timeout_us);
        if (wait_s < -RX_QUEUE_S || (_rx_fault == "overflow" && _read > 170000)) {
            _position = now_s() * _rate_hz;
            _rx_fault = "none";
            return SOAPY_SDR_OVERFLOW;
        }
        sleep_s(wait_s);
        for (size_t input = 0; input < _sides[RX].open; input++)
            hear(static_cast<Sample *>(rows[input]), count, input);
        _position += count;
        _read += count;
        return count;
    }

    int writeStream(Stream *, const void *const *rows, size_t count, int &flags, long long time_ns, long timeout_us)
    {
        const bool timed = flags & SOAPY_SDR_HAS_TIME, ends = flags & SOAPY_SDR_END_BURST;
        flags = 0;
        if (!_in_burst) {
            _tx_fault = ask("burst");
            _written = 0;
        }
        if (_tx_fault == "stall") return timed_out(timeout_us);
        if (_tx_fault == "underflow" && _written * 1.0 / _rate_hz > 0.05) {
            _tx_fault = "none";
            sleep_s(_written / _rate_hz + 0.06);
        }
        const double wait_s = _queued_until / _rate_hz - TX_QUEUE_S - now_s();
        if (wait_s > timeout_us * 1e-6) return timed_out(timeout_us);
        sleep_s(wait_s);

        Lock lock(air_mutex);
        const long long now = now_s() * _rate_hz, asked = time_ns * 1e-9 * _rate_hz;
        if (!_in_burst || _queued_until < now) {
            if (_in_burst || (_queued_until && !hasHardwareTime())) _events.push_back(SOAPY_SDR_UNDERFLOW);
            if (timed && asked < now) _events.push_back(SOAPY_SDR_TIME_ERROR);
            const bool in_step = !hasHardwareTime() || (timed && asked >= now);
            while (!air.empty() && air.front().end() < now - _rate_hz) air.pop_front();
            air.push_back({std::max({now, asked, _queued_until}), in_step ? 0 : SKEW_SAMPLES, {}});
            air.back().channels.resize(_sides[TX].open);
        }
        const size_t taken = part_of(count);
        for (size_t output = 0; output < _sides[TX].open; output++) {
            const Sample *row = static_cast<const Sample *>(rows[output]);
            auto &sent = air.back().channels[output];
            sent.insert(sent.end(), row, row + taken);
        }
        _queued_until = air.back().end();
        _written += taken;
        _in_burst = !(ends && taken == count);
        if (!_in_burst) _events.push_back(0);  // the burst's acknowledgement
        return taken;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long)
    {
        if (side_of(stream) == RX) return SOAPY_SDR_STREAM_ERROR;
        Lock lock(air_mutex);
        if (_events.empty()) return SOAPY_SDR_TIMEOUT;
        const int event = _events.front();
        _events.pop_front();
        return event;
    }

protected:
    struct Side {
        size_t count = 0, open = 0;
        double lo_hz = 0, bandwidth_hz = 56e6;
        std::map<size_t, double> gains_db;
        std::string antenna = "TX/RX";
    };

    int side_of(Stream *stream) const { return reinterpret_cast<Side *>(stream) - _sides; }

    void listen(long long position)
    {
        std::istringstream reply(ask("listen"));
        reply >> _rx_fault >> _offset_hz;
        _paths.clear();
        for (Sample gain; reply >> gain;) _paths.push_back(_agc ? 0 : gain);
        _position = position;
        _read = 0;
        _receiving = true;
    }

    static int timed_out(long timeout_us)
    {
        sleep_s(timeout_us * 1e-6);
        return SOAPY_SDR_TIMEOUT;
    }

    static size_t part_of(size_t count)
    {
        thread_local std::minstd_rand random;
        return std::min<size_t>(count, 1000 + random() % 30000);
    }

    void hear(Sample *heard, long long count, size_t input)
    {
        std::fill(heard, heard + count, Sample());
        const size_t outputs = _paths.size() / _sides[RX].count;
        {
            Lock lock(air_mutex);
            for (const Run &run : air)
                for (size_t output = 0; output < std::min(outputs, run.channels.size()); output++) {
                    const long long first = run.start + run.skew * output - _position;
                    const long long last = first + run.channels[output].size();
                    for (long long n = std::max(first, 0LL); n < std::min(last, count); n++)
                        heard[n] += _paths[input * outputs + output] * run.channels[output][n - first];
                }
        }
        const double step = 2 * M_PI * _offset_hz / _rate_hz;
        std::complex<double> carrier = std::polar(1.0, step * _position), turn = std::polar(1.0, step);
        std::normal_distribution<float> noise(0.005f, NOISE_RMS);  // around a DC offset
        for (long long n = 0; n < count; n++, carrier *= turn) {
            const Sample level = heard[n] * Sample(carrier) + Sample(noise(_random), noise(_random));
            heard[n] = {std::clamp(level.real(), -1.f, 1.f), std::clamp(level.imag(), -1.f, 1.f)};
        }
    }

    void tell(const std::string &name, size_t index, double value)
    {
        ask(name + " " + std::to_string(index) + " " + std::to_string(value));
    }

    std::string ask(const std::string &request) const
    {
        const sockaddr_in address{AF_INET, htons(_port), {htonl(INADDR_LOOPBACK)}, {}};
        const std::string line = _role + " " + request + "\n";
        const int link = socket(AF_INET, SOCK_STREAM, 0);
        std::string reply;
        char part[1024];
        if (connect(link, (const sockaddr *)&address, sizeof address) == 0 &&
            send(link, line.data(), line.size(), MSG_NOSIGNAL) > 0)
            for (ssize_t size; (size = read(link, part, sizeof part)) > 0;) reply.append(part, size);
        close(link);
        return reply;
    }

    const std::string _role;
    const int _port;
    Side _sides[2];
    double _rate_hz = 1e6, _offset_hz = 0;
    bool _agc = false, _receiving = false, _in_burst = false;
    std::string _rx_fault, _tx_fault;
    std::vector<Sample> _paths;
    long long _position = 0, _read = 0, _queued_until = 0, _written = 0;
    std::deque<int> _events;
    std::minstd_rand _random;
};

class B210 : public Plain {
public:
    explicit B210(const Kwargs &args) : Plain(args) { _agc = true; }

    std::string getHardwareKey() const { return "dmrelay emulator: B210"; }
    Kwargs getHardwareInfo() const { return {{"mboard_serial", _role}}; }
    bool hasHardwareTime(const std::string &) const { return true; }
    long long getHardwareTime(const std::string &) const { return now_s() * 1e9; }
    bool hasGainMode(int side, size_t) const { return side == RX; }
    void setGainMode(int, size_t, bool automatic) { _agc = automatic; }

    RangeList getBandwidthRange(int, size_t) const { return {Range(200e3, 56e6)}; }
    void setBandwidth(int side, size_t, double value) { _sides[side].bandwidth_hz = value; }
    double getBandwidth(int side, size_t) const { return _sides[side].bandwidth_hz; }

    Stream *setupStream(int side, const std::string &format, const std::vector<size_t> &channels, const Kwargs &args)
    {
        if (_sides[side].open) throw std::runtime_error("setupStream refused");
        if (channels.size() + _sides[1 - side].open == 3)
            throw std::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
        tell("stream", side, channels.size());
        return Plain::setupStream(side, format, channels, args);
    }
    void closeStream(Stream *stream)
    {
        _sides[side_of(stream)].open = 0;
        tell("stream", side_of(stream), 0);
    }

    int activateStream(Stream *stream, int flags, long long time_ns, size_t)
    {
        if (side_of(stream) == TX) return 0;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (_sides[RX].open > 1 && !timed)
            throw std::runtime_error("stream now on multiple channels will fail to time align");
        listen(timed ? time_ns * 1e-9 * _rate_hz : now_s() * _rate_hz - STALE_SAMPLES);
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long)
    {
        if (side_of(stream) == RX) _receiving = false;
        return 0;
    }

    int readStreamStatus(Stream *stream, size_t &mask, int &flags, long long &time_ns, long timeout_us)
    {
        if (side_of(stream) == RX) return SOAPY_SDR_NOT_SUPPORTED;
        return Plain::readStreamStatus(stream, mask, flags, time_ns, timeout_us);
    }
};

KwargsList find(const Kwargs &args) { return {args}; }
template <class Kind> Device *make(const Kwargs &args) { return new Kind(args); }
Registry plain("plain", find, make<Plain>, SOAPY_SDR_ABI_VERSION);
Registry b210("standin", find, make<B210>, SOAPY_SDR_ABI_VERSION);

}  // namespace
