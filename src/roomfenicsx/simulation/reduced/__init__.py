"""A small model of the nonlinear room, which learns from the full equations as a run goes on."""
