// The ECP5's block RAM and multiplier as Yosys configures them, for which it has no models.
// The ports are vectors here; the real cells, DP16KD and MULT18X18D, have one for each bit.

// 1024 words of two 9-bit bytes (Lattice FPGA-TN-02204), with no output register.
// Narrow ports leave each ninth bit out. A port of 36 bits borrows the other port's data pins.
module block_ram #(
    parameter integer WIDTH_A = 18, WIDTH_B = 18,
    parameter [20479:0] INIT = 0  // 20 bits for each word
) (
    input clock_a, enable_a, write_a, reset_a, clock_b, enable_b, write_b, reset_b,
    input [13:0] address_a, address_b,
    input [17:0] in_a, in_b,
    output [17:0] out_a, out_b
);
  reg bits[0:18431];
  reg [35:0] read_a = 0, read_b = 0;
  initial for (integer n = 0; n < 18432; n = n + 1) bits[n] = INIT[n/18*20+n%18];
  assign {out_b, out_a} = WIDTH_B == 36 ? read_b : {read_b[17:0], read_a[17:0]};

  function automatic integer first(input [13:0] address, input integer width);
    first = width < 9 ? address / width * width + address / 8 : address / (width / 9 * 8) * width;
  endfunction

  // The wide ports have no use for the low address bits, which enable their bytes.
  task automatic store(input [13:0] address, input integer width, input [35:0] word);
    for (integer n = 0; n < width; n = n + 1)
      if (width < 18 || address[n/9]) bits[first(address, width)+n] <= word[n];
  endtask

  function automatic [35:0] fetch(input [13:0] address, input integer width);
    fetch = 0;
    for (integer n = 0; n < width; n = n + 1) fetch[n] = bits[first(address, width)+n];
  endfunction

  always @(posedge clock_a)
    if (enable_a) begin
      read_a <= reset_a ? 0 : fetch(address_a, WIDTH_A);
      if (write_a) store(address_a, WIDTH_A, {in_b, in_a});
    end
  always @(posedge clock_b)
    if (enable_b) begin
      read_b <= reset_b ? 0 : fetch(address_b, WIDTH_B);
      if (write_b) store(address_b, WIDTH_B, in_b);
    end
endmodule

module multiplier (input [17:0] a, b, input a_signed, b_signed, output [35:0] product);
  assign product = $signed({a_signed & a[17], a}) * $signed({b_signed & b[17], b});
endmodule
