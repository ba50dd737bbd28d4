"""The numbers behind `restitution figures`. asymptotics.plots.figure draws them."""
