"""Worked examples, one in each file. `python -m dsp.examples` runs them."""
