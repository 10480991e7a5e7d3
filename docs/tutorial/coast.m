function mpc = coast
% Coast's own grid is area 3. Buses 103 and 202 are the far ends of its ties.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  301 3 120 0 0 0 3 1 0 380 1 1.1 0.9;
  302 1  80 0 0 0 3 1 0 380 1 1.1 0.9;
  103 1   0 0 0 0 1 1 0 380 1 1.1 0.9;
  202 1   0 0 0 0 2 1 0 380 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  301 0 0 0 0 1 100 1 300 0;
  302 0 0 0 0 1 100 1 200 0;
];

% model startup shutdown n c1 c0
mpc.gencost = [
  2 0 0 2 35 0;
  2 0 0 2 70 0;
];

mpc.gen_name = {'Coal'; 'Coast gas'};

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  301 302 0 0.02 0 300 0 0 0 0 1;
  301 103 0 0.06 0 120 0 0 0 0 1;
  302 202 0 0.04 0 140 0 0 0 0 1;
];

% from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
mpc.dcline = [
  302 202 1 0 0 0 0 1 1 -80 80 0 0 0 0 0 0;
];
