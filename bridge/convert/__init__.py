"""Files of other programs: xLights, QLC+ and logic analysers."""
