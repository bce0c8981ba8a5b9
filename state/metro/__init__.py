"""Metro segment loads and station outflow from gate taps."""
