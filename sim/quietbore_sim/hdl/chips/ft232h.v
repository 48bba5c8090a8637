// An FT232H in asynchronous 245 FIFO mode (datasheet FT_000288, table 4.2), at its least helpful.
//
// It answers each edge as late as it may, gives the wrong data until then, and counts the 49 ns
// of T7 from the end of the strobe. `clk` only measures time: give it any period up to 5 ns, and
// say which in PERIOD_PS. The bus is split: `data_i` and `data_oe` are what the FPGA drives.
//
// The host's side is two valid/ready streams on `clk`, each behind the chip's 1 kB FIFO.
// `errors` counts the ticks in which a rule was broken, and `broken` keeps a bit for each rule.
module ft232h #(
    parameter integer PERIOD_PS = 2083
) (
    input clk, rd_n, wr_n,
    input [7:0] data_i,
    input data_oe,
    output [7:0] data_o,
    output reg rxf_n = 1,
    output reg txe_n = 1,
    input [7:0] from_host_data,
    input from_host_valid,
    output from_host_ready,
    output [7:0] to_host_data,
    output to_host_valid,
    input to_host_ready,
    output reg [31:0] errors = 0,
    output reg [4:0] broken = 0
);
  localparam NOT_READY = 0, SHORT_STROBE = 1, SETUP = 2, HOLD = 3, BUS = 4;
  localparam integer RESPONSE = 14000, RECOVERY = 49000, STROBE = 30000, MARGIN = 5000,
      LONG_AGO = 1000000;

  reg [7:0] inward[0:1023], outward[0:1023];
  reg [10:0] received = 0, read = 0, written = 0, sent = 0;
  wire [10:0] unread = received - read, unsent = written - sent;
  assign from_host_ready = !unread[10];
  assign to_host_valid = unsent != 0;
  assign to_host_data = outward[sent[9:0]];

  // Picoseconds since each pin was seen to change.
  integer rd_age = LONG_AGO, wr_age = LONG_AGO, data_age = LONG_AGO;
  reg rd_was = 1, wr_was = 1, rd_spent = 0, wr_spent = 0;
  reg [8:0] data_was = 0;
  wire rd_falls = rd_was && !rd_n, rd_rises = !rd_was && rd_n;
  wire wr_falls = wr_was && !wr_n, wr_rises = !wr_was && wr_n;
  wire data_changes = data_was != {data_oe, data_oe ? data_i : 8'b0};

  function integer older(input integer age, input changed);
    older = changed ? PERIOD_PS : age < LONG_AGO ? age + PERIOD_PS : age;
  endfunction

  assign data_o = !rd_n && !rd_was && rd_age > RESPONSE ? inward[read[9:0]] : ~inward[read[9:0]];

  wire [4:0] fault;
  assign fault[NOT_READY] = rd_falls && (rxf_n || rd_spent) || wr_falls && (txe_n || wr_spent);
  assign fault[SHORT_STROBE] = rd_rises && rd_age < STROBE || wr_rises && wr_age < STROBE;
  assign fault[SETUP] = wr_falls && (!data_oe || data_changes || data_age < MARGIN);
  assign fault[HOLD] = data_changes && (!wr_was || wr_age < MARGIN);
  assign fault[BUS] = data_oe && (!rd_n || !rd_was || rd_age < RESPONSE);

  always @(posedge clk) begin
    {rd_was, wr_was, data_was} <= {rd_n, wr_n, data_oe, data_oe ? data_i : 8'b0};
    rd_age <= older(rd_age, rd_n != rd_was);
    wr_age <= older(wr_age, wr_n != wr_was);
    data_age <= older(data_age, data_changes);

    if (from_host_valid && from_host_ready) begin
      inward[received[9:0]] <= from_host_data;
      received <= received + 1;
    end
    if (to_host_valid && to_host_ready) sent <= sent + 1;

    if (rd_rises) {read, rd_spent} <= {read + 11'd1, 1'b1};
    else if (rd_n && rd_age >= RESPONSE + RECOVERY) {rxf_n, rd_spent} <= {unread == 0, 1'b0};
    else if (rd_spent && rd_age >= RESPONSE) rxf_n <= 1;

    if (wr_falls) begin
      outward[written[9:0]] <= data_i;
      {written, wr_spent} <= {written + 11'd1, 1'b1};
    end else if (wr_n && wr_was && wr_age >= RECOVERY) {txe_n, wr_spent} <= {unsent[10], 1'b0};
    else if (wr_spent && wr_age >= RESPONSE) txe_n <= 1;

    broken <= broken | fault;
    if (fault != 0) errors <= errors + 1;
  end
endmodule
