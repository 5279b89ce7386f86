"""The Sun and the meteor showers, which the cube, the simulator and the theory all need."""
