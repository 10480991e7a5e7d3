function mpc = city
% City's own grid is area 2. Buses 102 and 302 are the far ends of its ties.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  201 3 200 0 0 0 2 1 0 380 1 1.1 0.9;
  202 1 300 0 0 0 2 1 0 380 1 1.1 0.9;
  102 1   0 0 0 0 1 1 0 380 1 1.1 0.9;
  302 1   0 0 0 0 3 1 0 380 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  201 0 0 0 0 1 100 1 400 0;
  202 0 0 0 0 1 100 1 300 0;
];

% model startup shutdown n c1 c0
mpc.gencost = [
  2 0 0 2 60 0;
  2 0 0 2 110 0;
];

mpc.gen_name = {'City gas'; 'Peaker'};

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  201 202 0 0.02 0 400 0 0 0 0 1;
  201 102 0 0.05 0 150 0 0 0 0 1;
  202 302 0 0.04 0 140 0 0 0 0 1;
];

% from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
mpc.dcline = [
  202 302 1 0 0 0 0 1 1 -80 80 0 0 0 0 0 0;
];
