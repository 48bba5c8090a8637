// Channels of a digital isolator, all one way. An ADuM1400W takes up to 34 ns.
// The delay is a port, so that one build can try many. It needs Verilator's --timing.
module isolator #(
    parameter integer WIDTH = 1,
    parameter [WIDTH-1:0] IDLE = 0
) (
    input [7:0] delay_ns,
    input [WIDTH-1:0] i,
    output [WIDTH-1:0] o
);
  reg [WIDTH-1:0] late = IDLE;
  // Not `late <= #delay_ns i`, for which Verilator keeps only one value in flight.
  task automatic carry(input [WIDTH-1:0] value);
    fork
      #(delay_ns) late = value;
    join_none
  endtask
  always @(i)
    if (delay_ns == 0) late = i;
    else carry(i);
  assign o = late;
endmodule
