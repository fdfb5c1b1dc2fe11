"""Google-style devices: configs, placement, native gates, mitigation and the Engine."""
