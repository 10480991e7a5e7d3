"""A study of two regions that can be solved by hand."""

import tieline

# South needs 80 MW. North is cheaper, but only 50 MW can cross. The tie runs from South to North.
CASE = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 30 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 80 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 200 0; 2 0 0 0 0 1 100 1 200 0];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 45 0];
mpc.branch = [2 1 0 0.1 0 50 0 0 0 0 1 -360 360];
mpc.gen_name = {'cheap'; 'dear'};
"""


def pair(folder, settings=""):
    (folder / "pair.m").write_text(CASE)
    (folder / "load.csv").write_text("time,1,2\n2030-01-01T00:00Z,30,80\n2030-01-01T00:30Z,30,80\n")
    (folder / "study.toml").write_text(
        f'case = "pair.m"\nload = "load.csv"\n{settings}\n'
        '[offer]\ntemplate = "blend"\npatterns = 20\nprice_band = 0\n'
        '[regions.1]\nname = "North"\n[regions.2]\nname = "South"\n'
    )
    return tieline.load_study(str(folder))
