// Plays a script to the clock lock, and times its ADC clock as an oscilloscope would.
// `run_clock` describes the script and the rows. Times are in the scanner's seconds.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>

#include "Vclock.h"

int main(int, char** argv) {
    const double cycle_seconds = 1 / atof(argv[1]), jitter = atof(argv[2]);
    const long clocks_per_sample = 128 << atoi(argv[3]);
    const double adc_seconds = 1 / 2.048e6, trigger_seconds = 5e-6;
    std::minstd_rand random;
    auto shake = [&] { return jitter * (2.0 * random() / random.max() - 1); };

    Vclock design;
    design.adc_rate = atoi(argv[3]);
    design.clock_source = 3;
    long cycle = 0, adc_clocks = 0, changed = 0, shortest = 1 << 30, longest = 0, edges = 0;
    double rose = 0, reference_hz = 0, next_edge = INFINITY, line_falls = 0;

    double at, value;
    for (char word[16]; scanf("%lf %15s %lf", &at, word, &value) == 3;) {
        const std::string action = word;
        const double due = action == "trigger" ? at + shake() : at;
        for (double now; (now = cycle * cycle_seconds) < due; cycle++) {
            const bool before = design.adc_clock;
            if (now >= next_edge) {
                design.ten_megahertz ^= 1;
                next_edge = ++edges / reference_hz + shake();
            }
            if (now > line_falls) design.line = 0;
            design.clk ^= 1;
            design.eval();
            if (design.adc_clock == before) continue;
            if (changed) {
                shortest = std::min(shortest, cycle - changed);
                longest = std::max(longest, cycle - changed);
            }
            changed = cycle;
            if (design.adc_clock) adc_clocks++, rose = now;
        }

        if (action == "source") {
            design.clock_source = value;
        } else if (action == "reference") {
            reference_hz = value, edges = std::ceil(at * value);
            next_edge = value ? edges / value : INFINITY;
        } else {
            if (action == "trigger") design.line = 1, line_falls = due + trigger_seconds;
            const double samples = (adc_clocks + (due - rose) / adc_seconds) / clocks_per_sample;
            const int ppb = int(design.readings___05Fclock_offset << 8) >> 8;
            printf("%.12f %.9f %d %d %d %d %ld %ld\n", at, samples, design.readings___05Flock_state,
                   design.readings___05Flock_source, ppb, design.readings___05Freference_present,
                   shortest, longest);
        }
    }
}
