// The ECP5's I/O cells, as far as the design uses them: no enables and no resets.
module IB (input I, output O);
  assign O = I;
endmodule

module OB (input I, output O);
  assign O = I;
endmodule

module OBZ (input I, T, output O);
  assign O = T ? 1'bz : I;
endmodule

module BB (input I, T, output O, inout B);
  assign B = T ? 1'bz : I;
  assign O = B;
endmodule

module IFS1P3DX (input SCLK, SP, CD, D, output reg Q = 0);
  always @(posedge SCLK) Q <= D;
endmodule

module IFS1P3BX (input SCLK, SP, PD, D, output reg Q = 1);
  always @(posedge SCLK) Q <= D;
endmodule

module OFS1P3DX (input SCLK, SP, CD, D, output reg Q = 0);
  always @(posedge SCLK) Q <= D;
endmodule

module OFS1P3BX (input SCLK, SP, PD, D, output reg Q = 1);
  always @(posedge SCLK) Q <= D;
endmodule

module FD1S3AX (input CK, D, output reg Q = 0);
  always @(posedge CK) Q <= D;
endmodule
