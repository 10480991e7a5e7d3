function mpc = north
% North's own grid is area 1. Buses 201 and 301 are the far ends of its ties.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  101 3   0 0 0 0 1 1 0 380 1 1.1 0.9;
  102 1 150 0 0 0 1 1 0 380 1 1.1 0.9;
  103 1 100 0 0 0 1 1 0 380 1 1.1 0.9;
  201 1   0 0 0 0 2 1 0 380 1 1.1 0.9;
  301 1   0 0 0 0 3 1 0 380 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  101 0 0 0 0 1 100 1 500 0;
  103 0 0 0 0 1 100 1 200 0;
];

% model startup shutdown n c1 c0
mpc.gencost = [
  2 0 0 2 12 0;
  2 0 0 2 55 0;
];

mpc.gen_name = {'Hydro'; 'North gas'};

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  101 102 0 0.02 0 400 0 0 0 0 1;
  102 103 0 0.03 0 250 0 0 0 0 1;
  101 103 0 0.03 0 300 0 0 0 0 1;
  102 201 0 0.05 0 160 0 0 0 0 1;
  103 301 0 0.06 0 120 0 0 0 0 1;
];
