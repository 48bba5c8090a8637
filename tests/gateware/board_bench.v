// The top level with its chips: four ADCs on two lanes, SDRAM and USB, and the MCU's UART looped.
module dut (
    input clk, usb_clk, reference_clk, chip_clk,
    input [175:0] command,
    input send,  // each change sends `command`
    input host_stalls,
    input [7:0] stimulus,
    output [7:0] leds,
    output [31:0] errors,
    output reg [23:0] conversions = 0
);
  wire adc_clock, reset_n, cs_n, sclk, din;
  wire [3:0] drdy_n, dout;
  wire [31:0] adc_errors[0:3];
  always @(negedge drdy_n[0]) conversions <= conversions + 1;
  wire trigger = conversions[2:0] == 0;

  genvar chip, channel;
  for (chip = 0; chip < 4; chip = chip + 1) begin : chips
    wire [191:0] inputs;
    for (channel = 0; channel < 8; channel = channel + 1) begin : channels
      localparam [23:0] C = 8 * chip + channel;
      assign inputs[24*channel+:24] =
          C * 200003 - 3000000 + conversions * (C + 1) + (conversions[2:0] * 5 & 7) * C * 997;
    end
    ads1299 #(.WAIT_SCALE(WAIT_SCALE)) adc (
        .clk(adc_clock), .reset_n, .cs_n, .sclk, .din, .inputs,
        .daisy_in(chip[0] ? 1'b0 : dout[chip|1]), .dout(dout[chip]), .drdy_n(drdy_n[chip]),
        .leads_off(8'b0), .unplugged(1'b0), .slip(1'b0), .errors(adc_errors[chip]));
  end

  // The board puts a register on each SDRAM pin.
  wire [38:0] to_sdram;
  wire [15:0] from_sdram;
  reg [38:0] pins = 39'h1E;
  reg [15:0] dq_i = 0;
  wire [31:0] sdram_errors;
  always @(posedge clk) {pins, dq_i} <= {to_sdram, from_sdram};
  sdram memory (
      .clk(!clk), .cke(pins[0]), .cs_n(pins[1]), .ras_n(pins[2]), .cas_n(pins[3]), .we_n(pins[4]),
      .ba(pins[6:5]), .a(pins[19:7]), .dqm(pins[21:20]), .dq_i(pins[37:22]), .dq_oe(pins[38]),
      .dq_o(from_sdram), .errors(sdram_errors), .broken());

  wire [7:0] to_usb, from_usb, to_host;
  wire data_oe, rd_n, wr_n, rxf_n, txe_n, to_host_valid, from_host_ready;
  wire [31:0] usb_errors;
  reg [4:0] sent = 22;
  reg was_sent = 0;
  ft232h #(.PERIOD_PS(CHIP_PERIOD_PS)) usb (
      .clk(chip_clk), .rd_n, .wr_n, .data_i(to_usb), .data_oe, .data_o(from_usb), .rxf_n, .txe_n,
      .from_host_data(command[8*sent+:8]), .from_host_valid(sent < 22), .from_host_ready,
      .to_host_data(to_host), .to_host_valid, .to_host_ready(!host_stalls),
      .errors(usb_errors), .broken());

  integer file;
  initial file = $fopen("to_host.hex");
  always @(posedge chip_clk) begin
    was_sent <= send;
    sent <= send != was_sent ? 0 : sent + (sent < 22 && from_host_ready);
    if (to_host_valid && !host_stalls) begin
      $fwrite(file, "%02x", to_host);
      $fflush(file);
    end
  end

  wire uart;
  top fpga (
      .clk, .usb_clk, .reference_clk, .trigger, .stimulus, .response(8'b0), .leds,
      .adc__clock(adc_clock), .adc__reset_n(reset_n), .adc__cs_n(cs_n), .adc__sclk(sclk),
      .adc__din(din), .adc__drdy_n(drdy_n[0]), .adc__dout({dout[2], dout[0]}),
      .sdram__cke(to_sdram[0]), .sdram__cs_n(to_sdram[1]), .sdram__ras_n(to_sdram[2]),
      .sdram__cas_n(to_sdram[3]), .sdram__we_n(to_sdram[4]), .sdram__ba(to_sdram[6:5]),
      .sdram__a(to_sdram[19:7]), .sdram__dqm(to_sdram[21:20]), .sdram__dq_o(to_sdram[37:22]),
      .sdram__dq_oe(to_sdram[38]), .sdram__dq_i(dq_i),
      .usb__data_i(from_usb), .usb__data_o(to_usb), .usb__data_oe(data_oe), .usb__rd_n(rd_n),
      .usb__wr_n(wr_n), .usb__rxf_n(rxf_n), .usb__txe_n(txe_n), .mcu__rx(uart), .mcu__tx(uart));

  assign errors = sdram_errors | usb_errors
      | adc_errors[0] | adc_errors[1] | adc_errors[2] | adc_errors[3];
endmodule
