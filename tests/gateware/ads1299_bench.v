// Eight lanes of four chips behind isolators and the board's I/O cells, and a sink that sums up
// each frame.
// A channel's electrodes read {sample period since power-on, channel number}.
module dut (
    /*verilator public_flat_rw_on*/
    input clk, rst, run, ready, cut_drdy, stray_drdy,
    input [8:0] channels,
    input [1:0] rate, source, lead_off,
    input [2:0] gain,
    input [3:0] forced_point,
    input [7:0] delay,  // of the isolators, each way, in ns
    input [7:0] skew,  // added to the way back of the last lane
    input [31:0] unplugged, slip, flip_din,
    input [255:0] lifted,
    /*verilator public_flat_rd_on*/
    output reg cs_n = 1, sclk = 0, din = 0,
    output sample,
    output [3:0] point,
    output [15:0] window,
    output [31:0] misread,
    output [23:0] lead_off_registers,  // LOFF, LOFF_SENSP and CONFIG4 of the last chip
    output [31:0] sample_rate, range_microvolts, connected, adc_ready, missing, slipped, overruns,
    output [31:0] leads_off_0, leads_off_7,
    output reg [31:0] errors, frames = 0, taken = 0, ticks = 0,
    output reg [19:0] samples = 0,
    output reg [23:0] first,  // the frame's first reading
    output reg [19:0] stamp,  // the count of `sample` pulses, as its marks carried it
    output reg fault, in_order, all_same
    /*verilator public_off*/
);
  reg [31:0] phase = 0;
  reg [8:0] channel = 0;
  wire valid;
  wire [61:0] reading;
  wire [31:0] dout, drdy_n, chip_errors[0:31];
  wire [15:0] period = ticks >> 7 + rate;

  wire [3:0] driven;
  wire [7:0] lanes;
  wire [8:0] returned;
  wire adc_clock, far_reset_n, far_cs_n, far_sclk, far_din;
  reg near_clock = 0, reset_n = 1;
  reg [8:0] captured = 1;
  always @(posedge clk) {near_clock, reset_n, cs_n, sclk, din, captured} <= {phase[31], driven, returned};
  isolator #(5, 5'b01100) outward (
      delay, {near_clock, reset_n, cs_n, sclk, din}, {adc_clock, far_reset_n, far_cs_n, far_sclk, far_din});
  isolator #(8, 1) back (delay, {lanes[6:0], drdy_n[0]}, returned[7:0]);
  isolator last_back (delay + skew, lanes[7], returned[8]);
  assign lead_off_registers = {
    chips[31].chip.registers[4], chips[31].chip.registers[15], chips[31].chip.registers[23]
  };

  always @(posedge adc_clock) ticks <= ticks + 1;
  always @(posedge clk) begin
    phase <= phase + 146601550;
    samples <= samples + sample;
    if (valid && ready) begin
      taken <= taken + 1;
      channel <= channel + 1 == channels ? 0 : channel + 1;
      frames <= frames + (channel + 1 == channels);
      in_order <= channel == 0 ? reading[7:0] == 0 : in_order && reading[23:0] == first + channel;
      all_same <= channel == 0 || all_same && reading[23:0] == first;
      if (channel == 0) {fault, stamp, first} <= {reading[61], reading[44:25], reading[23:0]};
    end
  end

  integer k;
  always @(negedge adc_clock) begin
    errors = 0;
    for (k = 0; k < 32; k = k + 1) errors = errors + chip_errors[k];
  end

  genvar n, c;
  for (n = 0; n < 32; n = n + 1) begin : chips
    reg [191:0] inputs;
    for (c = 0; c < 8; c = c + 1) always @(negedge adc_clock) inputs[24*c+:24] <= period << 8 | 8 * n + c;
    if (n % 4 == 0) assign lanes[n/4] = dout[n];
    ads1299 #(.WAIT_SCALE(`WAIT_SCALE)) chip (
        .clk(adc_clock), .reset_n(far_reset_n), .cs_n(far_cs_n), .sclk(far_sclk),
        .din(far_din ^ flip_din[n]), .inputs,
        .daisy_in(n % 4 == 3 ? 1'b0 : dout[(n+1)%32]), .dout(dout[n]), .drdy_n(drdy_n[n]),
        .leads_off(lifted[8*n+:8]), .unplugged(unplugged[n]), .slip(slip[n]), .errors(chip_errors[n])
    );
  end

  driver driver (
      .clk, .rst, .adc_clock(phase[31]), .sample,
      .reset_n(driven[3]), .cs_n(driven[2]), .sclk(driven[1]), .din(driven[0]),
      .drdy_n((captured[0] || cut_drdy) && !stray_drdy), .dout(captured[8:1]),
      .marks({17'b0, samples, 1'b0}),
      .o__valid(valid), .o__ready(ready), .o__payload(reading),
      .settings__run(run), .settings__channels(channels), .settings__adc_rate(rate),
      .settings__adc_gain(gain), .settings__adc_input(source), .settings__lead_off(lead_off),
      .settings__adc_sample_point(forced_point), .readings__adc_point_in_use(point),
      .readings__adc_window(window), .readings__adc_misread(misread),
      .readings__sample_rate(sample_rate), .readings__range_microvolts(range_microvolts),
      .readings__inputs(connected), .readings__adc_ready(adc_ready),
      .readings__adc_missing(missing), .readings__adc_slipped(slipped),
      .readings__adc_overruns(overruns),
      .readings__leads_off_0(leads_off_0), .readings__leads_off_7(leads_off_7)
  );
endmodule
