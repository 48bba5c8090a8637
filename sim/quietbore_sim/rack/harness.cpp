// Clocks the Verilated core from C++, so that Python is called per block and not per cycle.
// ports.h is generated from the register map.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "Vcore.h"
#include "ports.h"

// Verilator spells the double underscore in Amaranth's port names like this.
#define PORT(interface, member) interface##___05F##member
#define REQUEST(member) PORT(memory___05Frequest, member)
#define RESPONSE(member) PORT(memory___05Fresponse, member)

namespace {

constexpr int kQuietCycles = 96;  // longer than any pause within the core's work
constexpr uint32_t kMostRoom = (1u << ROOM_BITS) - 1;

struct Marks {
  uint32_t phase;
  uint8_t trigger, stimulus, response, fault;
};

struct Rack {
  VerilatedContext context;
  Vcore core{&context};
  std::vector<uint32_t> memory = std::vector<uint32_t>(1u << ADDRESS_BITS);
  std::vector<uint8_t> to_host, to_mcu;
  uint32_t broken_address = 0, broken_data = 0;  // lines that are stuck low

  void tick() {
    core.clk = 0;
    core.eval();
    core.clk = 1;
    core.eval();
  }

  void serve_memory() {
    const uint64_t request = core.REQUEST(payload);
    const bool valid = core.REQUEST(valid), write = request & 1;
    uint32_t& word = memory[request >> 1 & ((1u << ADDRESS_BITS) - 1) & ~broken_address];
    if (valid && write) word = request >> (1 + ADDRESS_BITS);
    core.RESPONSE(valid) = valid && !write;
    if (valid) core.RESPONSE(payload) = word & ~broken_data;
  }
};

uint64_t pack_reading(int32_t count, const Marks& marks) {
  return (count & 0xFFFFFF) | uint64_t{marks.trigger} << TRIGGER_AT |
         uint64_t{marks.phase & 0xFFFFF} << PHASE_AT | uint64_t{marks.stimulus} << STIMULUS_AT |
         uint64_t{marks.response} << RESPONSE_AT | uint64_t{marks.fault} << FAULT_AT;
}

}  // namespace

extern "C" {

Rack* rack_open() {
  auto* rack = new Rack;
  Vcore& core = rack->core;
  core.REQUEST(ready) = 1;
  core.PORT(to_host, ready) = core.PORT(to_mcu, ready) = 1;
  rack->tick();
  return rack;
}

void rack_close(Rack* rack) { delete rack; }

void rack_break_memory(Rack* rack, uint32_t address, uint32_t data) {
  rack->broken_address = address;
  rack->broken_data = data;
}

void rack_flip_memory(Rack* rack, uint32_t address, uint32_t bits) { rack->memory[address] ^= bits; }

uint32_t rack_setting(Rack* rack, int address) {
#define GET(at, name) if (address == at) return rack->core.PORT(settings, name);
  SETTINGS(GET)
  return 0;
}

void rack_report(Rack* rack, int address, uint32_t value) {
#define SET(at, name) if (address == at) rack->core.PORT(front_end, name) = value;
  FRONT_END(SET)
}

// A negative `room` is no limit. Returns how many readings the core took.
int64_t rack_run(Rack* rack, const int32_t* counts, const Marks* marks, int64_t frames,
                 int64_t channels, const uint8_t* host, int64_t host_length, const uint8_t* mcu,
                 int64_t mcu_length, int64_t room) {
  Vcore& core = rack->core;
  rack->to_host.clear();
  rack->to_mcu.clear();
  int64_t read = 0, frame = 0, host_at = 0, mcu_at = 0;

  // The outputs are those of this cycle, and so are the inputs as they stand. What is written to
  // the inputs here is registered at the edge, and holds in the next cycle.
  for (int quiet = 0; quiet < kQuietCycles; ++quiet) {
    const bool sampled = core.PORT(adc, valid) && core.PORT(adc, ready);
    const bool commanded = core.PORT(from_host, valid) && core.PORT(from_host, ready);
    const bool told = core.PORT(from_mcu, valid) && core.PORT(from_mcu, ready);
    const bool sent = core.PORT(to_host, valid), asked = core.PORT(to_mcu, valid);
    if (sampled || commanded || told || sent || asked || core.busy) quiet = 0;
    if (sent) rack->to_host.push_back(core.PORT(to_host, payload));
    if (asked) rack->to_mcu.push_back(core.PORT(to_mcu, payload));
    read += sampled;
    frame += read == (frame + 1) * channels;
    host_at += commanded;
    mcu_at += told;

    core.PORT(adc, valid) = frame < frames;
    if (frame < frames) core.PORT(adc, payload) = pack_reading(counts[read], marks[frame]);
    core.PORT(from_host, valid) = host_at < host_length;
    if (host_at < host_length) core.PORT(from_host, payload) = host[host_at];
    core.PORT(from_mcu, valid) = mcu_at < mcu_length;
    if (mcu_at < mcu_length) core.PORT(from_mcu, payload) = mcu[mcu_at];
    const int64_t left = room - static_cast<int64_t>(rack->to_host.size());
    core.room = room < 0 ? kMostRoom : std::clamp<int64_t>(left, 0, kMostRoom);
    rack->serve_memory();
    rack->tick();
  }
  return read;
}

const uint8_t* rack_sent(Rack* rack, int to_mcu, int64_t* length) {
  const auto& bytes = to_mcu ? rack->to_mcu : rack->to_host;
  *length = bytes.size();
  return bytes.data();
}

}  // extern "C"
