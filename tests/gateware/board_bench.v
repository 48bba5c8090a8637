// A ULX3S at its pins, with its crystal, its SDRAM and the chip behind its own USB port.
// While `wired`, it also has eight ADCs behind isolators, an FT232H, the scanner's 10 MHz and
// trigger, and the MCU's UART looped.
module dut (
    /*verilator public_flat_rw_on*/
    input wired,
    input [175:0] command,
    input send,  // each change sends `command`: by the FT232H if it is wired, and else by the UART
    input host_stalls,
    input [7:0] stimulus,
    /*verilator public_flat_rd_on*/
    output [7:0] leds,
    output [31:0] errors,
    output reg [4:0] sent = 22,
    output reg [23:0] conversions = 0
    /*verilator public_off*/
);
  reg crystal = 0, reference = 0, chip_clk = 0;
  always #20 crystal = !crystal;
  initial wait (wired) forever #50.002 reference = !reference;
  initial wait (wired) forever #2.481 chip_clk = !chip_clk;

  // The ADCs.
  wire [4:0] near;
  wire adc_clock, reset_n, cs_n, sclk, din;
  wire [2:0] from_adcs;
  wire [7:0] drdy_n, dout, adc_failed;
  isolator #(5, 5'b01100) outward (
      8'd20, wired ? near : 5'b01100, {adc_clock, reset_n, cs_n, sclk, din});
  isolator #(3, 1) back (8'd20, wired ? {dout[4], dout[0], drdy_n[0]} : 3'b001, from_adcs);
  always @(negedge drdy_n[0]) conversions <= conversions + 1;

  genvar chip, channel;
  for (chip = 0; chip < 8; chip = chip + 1) begin : chips
    wire [191:0] inputs;
    wire [31:0] breaches;
    assign adc_failed[chip] = breaches != 0;
    for (channel = 0; channel < 8; channel = channel + 1) begin : channels
      localparam [23:0] C = 8 * chip + channel;
      assign inputs[24*channel+:24] =
          C * 100003 - 3000000 + conversions * (C + 1) + (conversions[2:0] * 5 & 7) * C * 997;
    end
    ads1299 #(.WAIT_SCALE(`WAIT_SCALE)) adc (
        .clk(adc_clock), .reset_n, .cs_n, .sclk, .din, .inputs,
        .daisy_in(chip % 4 == 3 ? 1'b0 : dout[(chip+1)%8]), .dout(dout[chip]),
        .drdy_n(drdy_n[chip]), .leads_off(8'b0), .unplugged(1'b0), .slip(1'b0), .errors(breaches));
  end

  // The SDRAM. Its clock and its commands leave through like pads, so only a read sees their delay.
  localparam real SETUP_NS = 1.5, HOLD_NS = 0.8, ACCESS_NS = 6, PADS_NS = 5;
  wire sdram_clk, cke, ram_cs_n, ras_n, cas_n, we_n;
  wire [1:0] ba, dqm;
  wire [12:0] a;
  wire [15:0] dq, fetched;
  wire [31:0] sdram_errors;
  reg [15:0] arrived = 0;
  reg ram_drives = 0, too_close = 0;
  assign dq = ram_drives ? arrived : 16'bz;
  sdram memory (
      .clk(sdram_clk), .cke, .cs_n(ram_cs_n), .ras_n, .cas_n, .we_n, .ba, .a, .dqm, .dq_i(dq),
      .dq_oe(!ram_drives && dq[0] !== 1'bz), .dq_o(fetched), .errors(sdram_errors), .broken());

  real changed = 0, clocked = 0;
  always @(ram_cs_n, ras_n, cas_n, we_n, ba, a) begin
    changed = $realtime;
    if (cke && changed - clocked < HOLD_NS) too_close = 1;
  end
  always @(posedge sdram_clk) begin
    clocked = $realtime;
    if (cke && clocked - changed < SETUP_NS) too_close = 1;
    if (memory.fetching[0] || ram_drives)
      #(ACCESS_NS + PADS_NS) {ram_drives, arrived} = {memory.fetching[1], fetched};
  end

  // The host, whose bytes go to a file.
  integer file;
  initial file = $fopen("to_host.hex");
  task automatic store(input [7:0] value);
    $fwrite(file, "%02x", value);
    $fflush(file);
  endtask

  // The FT232H.
  wire [7:0] usb_data, from_usb, to_host;
  wire rd_n, wr_n, rxf_n, txe_n, to_host_valid, from_host_ready;
  wire [31:0] usb_errors;
  reg was_sent = 0;
  assign usb_data = rd_n ? 8'bz : from_usb;
  ft232h #(.PERIOD_PS(4962)) usb (
      .clk(chip_clk), .rd_n, .wr_n, .data_i(usb_data), .data_oe(rd_n && usb_data[0] !== 1'bz),
      .data_o(from_usb), .rxf_n, .txe_n,
      .from_host_data(command[8*sent+:8]), .from_host_valid(sent < 22), .from_host_ready,
      .to_host_data(to_host), .to_host_valid, .to_host_ready(!host_stalls),
      .errors(usb_errors), .broken());
  always @(posedge chip_clk) begin
    was_sent <= send;
    sent <= send != was_sent ? 0 : sent + (sent < 22 && from_host_ready);
    if (to_host_valid && !host_stalls) store(to_host);
  end

  // The board's own port at 3 Mbaud, with a crystal that is 0.2% off.
  localparam real BIT_NS = 334;
  reg to_fpga = 1, unframed = 0;
  reg [7:0] heard;
  wire from_fpga;
  always @(send)
    if (!wired && $time > 0)
      for (sent = 0; sent < 22; sent = sent + 1)
        for (integer n = 0; n < 10; n = n + 1) begin
          to_fpga = n == 0 ? 0 : n == 9 ? 1 : command[8*sent+n-1];
          #BIT_NS;
        end
  always @(negedge from_fpga) begin
    #(BIT_NS / 2);
    repeat (8) #BIT_NS heard = {from_fpga, heard[7:1]};
    #BIT_NS unframed = unframed || !from_fpga;
    store(heard);
  end

  wire mcu;
  quietbore fpga (
      .clk25_0__io(crystal), .reference_0__io(reference),
      .trigger_0__io(wired && conversions[2:0] == 0), .stimulus_0__io(stimulus),
      .response_0__io(8'b0), .mcu_tx_0__io(mcu), .mcu_rx_0__io(mcu || !wired),
      .uart_0__rx__io(to_fpga), .uart_0__tx__io(from_fpga),
      .led_0__io(leds[0]), .led_1__io(leds[1]), .led_2__io(leds[2]), .led_3__io(leds[3]),
      .led_4__io(leds[4]), .led_5__io(leds[5]), .led_6__io(leds[6]), .led_7__io(leds[7]),
      .adc_clock_0__io(near[4]), .adc_reset_n_0__io(near[3]), .adc_cs_n_0__io(near[2]),
      .adc_sclk_0__io(near[1]), .adc_din_0__io(near[0]),
      .adc_drdy_n_0__io(from_adcs[0]), .adc_dout_0__io(from_adcs[2:1]),
      .sdram_0__clk__io(sdram_clk), .sdram_0__clk_en__io(cke), .sdram_0__cs__io(ram_cs_n),
      .sdram_0__ras__io(ras_n), .sdram_0__cas__io(cas_n), .sdram_0__we__io(we_n),
      .sdram_0__ba__io(ba), .sdram_0__a__io(a), .sdram_0__dqm__io(dqm), .sdram_0__dq__io(dq),
      .usb_data_0__io(usb_data), .usb_rxf_n_0__io(rxf_n), .usb_txe_n_0__io(txe_n),
      .usb_rd_n_0__io(rd_n), .usb_wr_n_0__io(wr_n));

  assign errors = {sdram_errors != 0, too_close, usb_errors != 0, unframed, adc_failed};
endmodule
