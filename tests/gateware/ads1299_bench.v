// Eight lanes of four chips around the driver, and a sink that sums up each frame.
// A channel's electrodes read {sample period since power-on, channel number}.
module dut (
    /*verilator public_flat_rw_on*/
    input clk, rst, run, lead_off, ready, cut_drdy, stray_drdy,
    input [8:0] channels,
    input [1:0] rate, source,
    input [2:0] gain,
    input [3:0] delay,  // of DOUT, in cycles
    input [31:0] unplugged, slip,
    input [255:0] lifted,
    /*verilator public_flat_rd_on*/
    output cs_n, din, sample,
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
  reg [127:0] history = 0;
  wire adc_clock = phase[31];
  wire reset_n, sclk, valid;
  wire [61:0] reading;
  wire [31:0] dout, drdy_n, chip_errors[0:31];
  wire [7:0] lanes;
  wire [15:0] period = ticks >> 7 + rate;

  always @(posedge adc_clock) ticks <= ticks + 1;
  always @(posedge clk) begin
    phase <= phase + 146601550;
    samples <= samples + sample;
    history <= {history[119:0], lanes};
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
        .clk(adc_clock), .reset_n, .cs_n, .sclk, .din, .inputs,
        .daisy_in(n % 4 == 3 ? 1'b0 : dout[(n+1)%32]), .dout(dout[n]), .drdy_n(drdy_n[n]),
        .leads_off(lifted[8*n+:8]), .unplugged(unplugged[n]), .slip(slip[n]), .errors(chip_errors[n])
    );
  end

  driver driver (
      .clk, .rst, .adc_clock, .reset_n, .cs_n, .sclk, .din, .sample,
      .drdy_n((drdy_n[0] || cut_drdy) && !stray_drdy),
      .dout(delay == 0 ? lanes : history[8*(delay-1)+:8]),
      .marks({17'b0, samples, 1'b0}),
      .o__valid(valid), .o__ready(ready), .o__payload(reading),
      .settings__run(run), .settings__channels(channels), .settings__adc_rate(rate),
      .settings__adc_gain(gain), .settings__adc_input(source), .settings__lead_off(lead_off),
      .readings__sample_rate(sample_rate), .readings__range_microvolts(range_microvolts),
      .readings__inputs(connected), .readings__adc_ready(adc_ready),
      .readings__adc_missing(missing), .readings__adc_slipped(slipped),
      .readings__adc_overruns(overruns),
      .readings__leads_off_0(leads_off_0), .readings__leads_off_7(leads_off_7)
  );
endmodule
