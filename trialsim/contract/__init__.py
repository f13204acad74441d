"""What plugins and the engine agree on. The public names are re-exported by `trialsim`."""
