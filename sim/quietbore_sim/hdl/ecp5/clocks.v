// The ECP5's PLL with feedback from CLKOP (Lattice FPGA-TN-02200), and its DDR output cell.
//
// The outputs follow from the dividers and from the period of CLKI. They are low at first, and
// then run for a while before LOCK rises. A real lock takes up to 15 ms.
module EHXPLLL #(
    parameter FEEDBK_PATH = "CLKOP",
    parameter integer CLKI_DIV = 1, CLKFB_DIV = 1,
    parameter CLKOP_ENABLE = "ENABLED", CLKOS_ENABLE = "DISABLED", CLKOS2_ENABLE = "DISABLED",
    parameter integer CLKOP_DIV = 8, CLKOP_CPHASE = 0, CLKOP_FPHASE = 0,
    parameter integer CLKOS_DIV = 8, CLKOS_CPHASE = 0, CLKOS_FPHASE = 0,
    parameter integer CLKOS2_DIV = 8, CLKOS2_CPHASE = 0, CLKOS2_FPHASE = 0
) (
    input CLKI, CLKFB, RST, STDBY,
    output CLKOP, CLKOS, CLKOS2,
    output reg LOCK = 0
);
  real vco_ns = 0, first;
  initial begin
    #1000 @(posedge CLKI) first = $realtime;
    @(posedge CLKI) vco_ns = ($realtime - first) * CLKI_DIV / CLKFB_DIV / CLKOP_DIV;
    #2003 LOCK = 1;
  end
  pll_output #(CLKOP_ENABLE == "ENABLED", CLKOP_DIV, CLKOP_CPHASE, CLKOP_FPHASE) p (vco_ns, CLKOP);
  pll_output #(CLKOS_ENABLE == "ENABLED", CLKOS_DIV, CLKOS_CPHASE, CLKOS_FPHASE) s (vco_ns, CLKOS);
  pll_output #(CLKOS2_ENABLE == "ENABLED", CLKOS2_DIV, CLKOS2_CPHASE, CLKOS2_FPHASE)
      s2 (vco_ns, CLKOS2);
endmodule

module pll_output #(parameter integer ENABLED = 0, DIV = 1, CPHASE = 0, FPHASE = 0) (
    input real vco_ns,
    output reg clock = 0
);
  real due;  // kept apart from the simulator's time, whose rounding would add up
  initial if (ENABLED) begin
    wait (vco_ns != 0);
    due = $realtime + (CPHASE + 1 + FPHASE / 8.0) * vco_ns;
    forever begin
      #(due - $realtime) clock = !clock;
      due = due + DIV * vco_ns / 2;
    end
  end
endmodule

// Its inputs are constant here, so its latency does not show.
module ODDRX1F (input SCLK, RST, D0, D1, output Q);
  assign Q = SCLK ? D0 : D1;
endmodule
