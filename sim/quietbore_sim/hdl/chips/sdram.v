// 256 Mbit of 16-bit SDR SDRAM, with the times of the slowest part found on a ULX3S.
//
// `clk` is the chip's clock pin, and PERIOD_PS its period. The data bus is split: `dq_i` and
// `dq_oe` are what the controller drives, and `dq_o` is the chip's, which is noise outside a read.
// `errors` counts the cycles in which a rule was broken, and `broken` keeps a bit for each rule.
//
// Only bursts of two at a CAS latency of two or three are modelled. Another mode, a burst cut
// short, auto precharge and masking count as violations. CKE low stands for power off,
// and clears `broken`. Delays within a cycle (set-up, hold, access time) are not modelled.
module sdram #(
    parameter integer PERIOD_PS = 16667,
    parameter integer POWER_UP_NS = 200000,
    parameter integer ROW_BITS = 13  // that are stored; fewer make a smaller simulation
) (
    input clk, cke, cs_n, ras_n, cas_n, we_n,
    input [1:0] ba,
    input [12:0] a,
    input [1:0] dqm,
    input [15:0] dq_i,
    input dq_oe,
    output reg [15:0] dq_o,
    output reg [31:0] errors = 0,
    output reg [13:0] broken = 0
);
  localparam INIT = 0, RP = 1, RCD = 2, RAS = 3, RAS_MAX = 4, RC = 5, RRD = 6, WR = 7, RFC = 8,
      MRD = 9, REFRESH_LATE = 10, BUS = 11, BANK_STATE = 12, UNMODELLED = 13;
  localparam [63:0] T_RP = 20000, T_RCD = 20000, T_RAS = 44000, T_RAS_MAX = 100000000,
      T_RC = 66000, T_RRD = 15000, T_WR = 20000, T_RFC = 70000, T_MRD = 2 * PERIOD_PS,
      T_REFI = 7812500, REFRESH_SLACK = 1000000;

  wire [2:0] command = cs_n ? 3'b111 : {ras_n, cas_n, we_n};
  wire set_mode = command == 0, refresh = command == 1, precharge = command == 2,
      activate = command == 3, write = command == 4, read = command == 5, stop = command == 6,
      nop = command == 7;

  reg [15:0] cells[0:(1 << ROW_BITS + 11) - 1];
  reg [12:0] row[0:3];
  reg [3:0] active = 0;
  wire [23:0] addressed = {row[ba], ba, a[8:0]};

  // When things last happened, in picoseconds.
  reg [63:0] now = T_RAS_MAX, powered = T_RAS_MAX, refreshed = 0, mode_set = 0, any_activated = 0;
  reg [63:0] activated[0:3], precharged[0:3], written[0:3];
  reg [63:0] unrefreshed = 0;  // each refresh pays off T_REFI of this

  reg cleared = 0, ready = 0, slow = 0;
  integer refreshes = 0, bank;
  initial for (bank = 0; bank < 4; bank = bank + 1)
    {activated[bank], precharged[bank], written[bank]} = 0;

  reg write_tail = 0, read_tail = 0;
  reg [23:0] tail;
  wire writing = write || write_tail, reading = read || read_tail;
  wire [23:0] place = write || read ? addressed : tail;
  wire [ROW_BITS+10:0] stored = place[ROW_BITS+10:0];
  reg [15:0] fetched[0:1];
  reg [3:0] fetching = 0;  // by age in cycles

  reg [13:0] fault;
  always @(posedge clk) begin
    fault = 0;
    if (cke) begin
      if (!nop) begin
        fault[INIT] = now - powered < POWER_UP_NS * 64'd1000
            || !cleared && !(precharge && a[10])
            || set_mode && refreshes < 8
            || !ready && (activate || read || write);
        fault[RFC] = now - refreshed < T_RFC;
        fault[MRD] = now - mode_set < T_MRD;
      end
      for (bank = 0; bank < 4; bank = bank + 1) begin
        if (active[bank] && now - activated[bank] > T_RAS_MAX) fault[RAS_MAX] = 1;
        if (refresh || set_mode || activate && ba == bank) begin
          if (active[bank]) fault[BANK_STATE] = 1;
          if (now - precharged[bank] < T_RP) fault[RP] = 1;
          if (now - activated[bank] < T_RC) fault[RC] = 1;
        end
        if (precharge && (a[10] || ba == bank)) begin
          if (active[bank] && now - activated[bank] < T_RAS) fault[RAS] = 1;
          if (active[bank] && now - written[bank] < T_WR) fault[WR] = 1;
          if ((read_tail || write_tail) && tail[10:9] == bank) fault[UNMODELLED] = 1;
          active[bank] <= 0;
          precharged[bank] <= now;
        end
      end

      if (precharge) cleared <= 1;
      if (activate) begin
        fault[RRD] = now - any_activated < T_RRD;
        active[ba] <= 1;
        row[ba] <= a;
        activated[ba] <= now;
        any_activated <= now;
      end
      if (read || write) begin
        if (!active[ba]) fault[BANK_STATE] = 1;
        fault[RCD] = now - activated[ba] < T_RCD;
        if (a[10] || read_tail || write_tail) fault[UNMODELLED] = 1;
      end
      if (set_mode) begin
        if (ba != 0 || a != 'h21 && a != 'h31) fault[UNMODELLED] = 1;
        {ready, slow, mode_set} <= {1'b1, a[4], now};
      end
      if (stop || dqm != 0 && (writing || reading || fetching[0])) fault[UNMODELLED] = 1;
      if (refresh) begin
        refreshed <= now;
        if (!ready) refreshes <= refreshes + 1;
        unrefreshed <= (unrefreshed > T_REFI ? unrefreshed - T_REFI : 0) + PERIOD_PS;
      end else if (ready) unrefreshed <= unrefreshed + PERIOD_PS;
      fault[REFRESH_LATE] = unrefreshed > T_REFI + REFRESH_SLACK;

      // The chip drives from the edge before its data is due until some time after the last.
      fault[BUS] = dq_oe ? fetching[slow+:3] != 0 : writing;
      if (writing) begin
        cells[stored] <= dq_i;
        written[place[10:9]] <= now;
      end
    end else {powered, cleared, ready, active, refreshes, unrefreshed} <= {now, 102'b0};

    now <= now + PERIOD_PS;
    {write_tail, read_tail, tail} <= {cke && write, cke && read, addressed ^ 24'd1};
    fetching <= {fetching[2:0], cke && reading};
    fetched[0] <= cells[stored];
    fetched[1] <= fetched[0];
    dq_o <= fetching[{1'b0, slow}] ? fetched[slow] : now[15:0];
    broken <= cke ? broken | fault : 0;
    if (fault != 0) errors <= errors + 1;
  end
endmodule
