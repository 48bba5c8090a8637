// An ADS1299 (Texas Instruments SBAS499) with START tied low, on an external clock.
//
// `inputs` holds what each channel's electrodes read, in counts, with the first channel in the low
// 24 bits. They are taken at each DRDY; no filter is modelled. The test signal is 1.875 mV times
// the gain, and a shorted input reads 0. All read 0 until the reference has been on for long enough.
// Chain chips by joining `dout` to the `daisy_in` of the next nearer one, and tie the last low.
//
// DOUT holds a bit only while section 7.7 promises it, from 17 ns after SCLK rises to 10 ns after it
// falls, and is random otherwise. Without Verilator's --timing, it holds from rise to fall.
// The chip takes DAISY_IN at the next rise, in wiring that the datasheet prescribes; the model
// takes it within the window.
//
// The datasheet does not say what a chip does that has had no reset since VCAP1 passed 1.1 V
// (section 11.1). The model does the worst: it obeys and sends frames, with random readings.
//
// Faults: `unplugged` takes the supply away, and with it the registers;
// `slip` sends frames a bit late; `leads_off` lifts positive electrodes.
//
// `errors` counts breaches of the protocol, and of the timing as far as periods of `clk` show it.
module ads1299 #(
    parameter real WAIT_SCALE = 1.0,  // shortens the waits for power and for the reference
    parameter real VCAP1_SECONDS = 0.9  // from the supply to 1.1 V; assumed
) (
    input clk,
    input reset_n,
    input cs_n,
    input sclk,
    input din,
    input daisy_in,
    output dout,
    output drdy_n,
    input [191:0] inputs,
    input [7:0] leads_off,
    input unplugged,
    input slip,
    output [31:0] errors
);
  localparam integer POWER_ON = $rtoi(262144 * WAIT_SCALE), REFERENCE = $rtoi(307200 * WAIT_SCALE);
  localparam integer VCAP1 = $rtoi(2048000 * VCAP1_SECONDS * WAIT_SCALE);
  localparam START = 8'h08, STOP = 8'h0A, RDATAC = 8'h10, SDATAC = 8'h11;
  localparam CONFIG1 = 1, CONFIG2 = 2, CONFIG3 = 3, CH1SET = 5, LOFF_SENSP = 15, CONFIG4 = 23;

  reg [7:0] registers[0:31];
  reg converting = 0, continuous = 1, initialised = 0;
  wire cleared = !reset_n || unplugged;

  // Conversions. Every time is a count of periods of `clk`.
  integer now = 0, conversions = 0, countdown = 0, reference_age = 0, supply_age = 0;
  reg [215:0] frame = 0;
  wire [31:0] period = 128 << registers[CONFIG1][2:0];

  function [23:0] reading(input [7:0] setting, input [23:0] electrodes);
    integer gain, level;
    begin
      gain = setting[6:4] == 0 ? 1 : setting[6:4] < 5 ? 2 * setting[6:4] : 12 * (setting[6:4] - 4);
      level = (gain << 23 + registers[CONFIG2][2]) / 2400;
      if (!initialised) reading = $urandom;
      else if (setting[7] || reference_age < REFERENCE) reading = 0;
      else if (setting[2:0] == 0) reading = electrodes;
      else if (setting[2:0] == 5 && registers[CONFIG2][4])
        reading = now[20-registers[CONFIG2][0]] ? -level : level;
      else reading = 0;
    end
  endfunction

  integer channel;
  always @(posedge clk) begin
    now <= now + 1;
    supply_age <= unplugged ? 0 : supply_age + (supply_age < VCAP1);
    if (cleared) initialised <= !unplugged && supply_age == VCAP1;
    reference_age <= registers[CONFIG3][7] ? reference_age + (reference_age < REFERENCE) : 0;
    if (!converting) countdown <= 4 * period + 9;
    else if (countdown > 1) countdown <= countdown - 1;
    else begin
      countdown <= period;
      conversions <= conversions + 1;
      frame[215:192] <= {4'hC, leads_off & registers[LOFF_SENSP] & {8{registers[CONFIG4][1]}}, 12'h0};
      for (channel = 0; channel < 8; channel = channel + 1)
        frame[24*(7-channel)+:24] <= reading(registers[CH1SET+channel], inputs[24*channel+:24]);
    end
  end

  // Data leaves on the rising edge of SCLK.
  integer loaded = 0, acknowledged = 0, to_read = 0, address = 0;
  reg [2:0] bits = 0;
  reg opened = 0, closed = 0, garbage = 0, chained = 0;
  wire valid = opened != closed;
  reg [215:0] shifter = 0;
  wire updating = converting && countdown <= 4;
  assign dout = !cs_n && !unplugged && (valid ? shifter[215] : garbage);
  assign drdy_n = !converting || updating || acknowledged == conversions;

  always @(posedge sclk) #17 opened <= !closed;
  always @(negedge sclk) #10 closed <= opened;
  always @(negedge sclk) {chained, garbage} <= {daisy_in, 1'($urandom)};
  always @(posedge sclk)
    if (!cs_n) begin
      loaded <= conversions;
      if (unplugged) shifter <= 0;
      else if (to_read != 0 && bits == 0) shifter <= {registers[address], 208'b0};
      else if (continuous && converting && loaded != conversions) shifter <= frame >> slip;
      else shifter <= {shifter[214:0], chained};
    end

  // Commands arrive on the falling edge.
  integer clocked_at = -99, commanded_at = -99, reset_at = -99, released_at = -99, deselected_at = -99;
  integer command_errors = 0, select_errors = 0, deselect_errors = 0, reset_errors = 0;
  integer edges = 0, to_write = 0, n;
  reg [6:0] earlier = 0;
  reg count_next = 0, reading_back = 0;
  wire [7:0] received = {earlier, din};
  assign errors = command_errors + select_errors + deselect_errors + reset_errors;

  function allowed(input integer register, input [7:0] value);
    case (register)
      CONFIG1: allowed = (value & 8'hD8) == 8'h90 && value[2:0] != 7;  // daisy chain only
      CONFIG2: allowed = (value & 8'hE8) == 8'hC0;
      CONFIG3: allowed = (value & 8'h60) == 8'h60;
      4: allowed = !value[4];
      5, 6, 7, 8, 9, 10, 11, 12: allowed = value[6:4] != 7;
      13, 14, 15, 16, 17, 20: allowed = 1;
      21: allowed = (value & 8'hDF) == 0;
      22: allowed = value == 0;
      CONFIG4: allowed = (value & 8'hF5) == 0;
      default: allowed = 0;
    endcase
  endfunction

  task breach(input [8*40:1] what);
    begin
      command_errors <= command_errors + 1;
      $display("%m: %0s", what);
    end
  endtask

  always @(negedge sclk or posedge cs_n or posedge cleared)
    if (cleared) begin
      for (n = 0; n < 32; n = n + 1) registers[n] <= n >= CH1SET && n < CH1SET + 8 ? 8'h61 : 0;
      registers[0] <= 8'h3E;
      registers[CONFIG1] <= 8'h96;
      registers[CONFIG2] <= 8'hC0;
      registers[CONFIG3] <= 8'h60;
      {converting, continuous, bits, earlier, count_next, to_write, to_read} <= {2'b01, 75'b0};
      acknowledged <= conversions;
    end else if (cs_n) {bits, count_next, to_write, to_read} <= 0;
    else begin
      {bits, earlier} <= {bits + 3'd1, received[6:0]};
      acknowledged <= conversions;
      clocked_at <= now;
      edges <= now == clocked_at ? edges + 1 : 1;
      if (now == clocked_at && edges >= 10) breach("SCLK is too fast");
      if (now - released_at < 18) breach("SCLK too soon after a reset");
      if (bits == 7) begin
        if (now - commanded_at < 4) breach("no time to decode a byte");
        if (received != 0 || count_next || to_write != 0) commanded_at <= now;
        if (count_next) begin
          count_next <= 0;
          if (reading_back) to_read <= received[4:0] + 1;
          else to_write <= received[4:0] + 1;
        end else if (to_read != 0) begin
          if (received != 0) breach("DIN is not low during a read");
          address <= address + 1;
          to_read <= to_read - 1;
        end else if (to_write != 0) begin
          if (!allowed(address, received)) breach("a reserved value or register");
          registers[address] <= received;
          address <= address + 1;
          to_write <= to_write - 1;
        end else if (received == 0) begin
          if (continuous && updating) breach("a read during the update");
        end else if (received == SDATAC) continuous <= 0;
        else if (continuous) breach("a command before SDATAC");
        else if (received == RDATAC) continuous <= 1;
        else if (received == START || received == STOP) converting <= received == START;
        else if (received[7:5] == 3'b010 || received[7:5] == 3'b001)
          {count_next, reading_back, address} <= {1'b1, received[5], 27'b0, received[4:0]};
        else breach("an unknown command");
      end
    end

  always @(posedge cs_n) begin
    deselected_at <= now;
    if (now - clocked_at < 4) deselect_errors <= deselect_errors + 1;
  end
  always @(negedge cs_n) if (now > 0 && now - deselected_at < 2) select_errors <= select_errors + 1;
  always @(negedge reset_n) reset_at <= now;
  always @(posedge reset_n)
    if (now > 0) begin
      released_at <= now;
      if (reset_at < POWER_ON || now - reset_at < 2) reset_errors <= reset_errors + 1;
    end
endmodule
