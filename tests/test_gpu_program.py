"""The count of what a compiled program asks of a GPU, on one that is counted by hand."""

from experiments.gpu_program import TURNS, demands

PROGRAM = """
%fused (a: f64[10]) -> f64[10] {
  %a = f64[10]{0} parameter(0)
  ROOT %sine = f64[10]{0} sine(%a)
}

%work (x: f64[10]) -> f64[10] {
  %x = f64[10]{0} parameter(0)
  ROOT %y = f64[10]{0} fusion(%x), kind=kLoop, calls=%fused, metadata={op_name="jit(f)/sin"}
}

%rest (x: f64[10]) -> f64[10] {
  ROOT %x = f64[10]{0} parameter(0)
}

%test (x: f64[10]) -> pred[] {
  ROOT %yes = pred[] constant(true)
}

ENTRY %main (x: f64[10]) -> f64[10] {
  %x = f64[10]{0} parameter(0)
  %a = f64[10]{0} while(%x), condition=%test, body=%work, c={"known_trip_count":{"n":"5"}}
  %b = f64[10]{0} while(%a), condition=%test, body=%work
  ROOT %c = f64[10]{0} conditional(%x, %b, %b), branch_computations={%rest, %work}
}
"""


def test_only_branches_and_loops_of_unknown_length_make_the_host_wait():
    launches = 5 + TURNS + 1
    assert demands(PROGRAM) == {"launches": launches, "waits": TURNS + 2, "bytes": 160 * launches}
