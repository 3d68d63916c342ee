function mpc = town
% A made-up 20 kV grid. Two cables feed the town, 2 - 3, and one feeds the farms and a solar park, 4 - 5.
mpc.version = '2';
mpc.baseMVA = 10;

% bus type  Pd   Qd  Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3   0    0    0  0  1   1  0   20    1   1.1  0.9;
    2   1   2.4  0.5  0  0  1   1  0   20    1   1.1  0.9;
    3   1   3.0  0.6  0  0  1   1  0   20    1   1.1  0.9;
    4   1   0.8  0.2  0  0  1   1  0   20    1   1.1  0.9;
    5   1   0.3  0.1  0  0  1   1  0   20    1   1.1  0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  0  0  20  -20  1   10     1     20   0;
    5  4  0   0    0  1   10     1      4   0;
];

% from to  r      x      b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1   2  0.024  0.016  0   5     0     0     0     0     1    -360   360;
    1   2  0.024  0.016  0   5     0     0     0     0     1    -360   360;
    2   3  0.016  0.010  0   6     0     0     0     0     1    -360   360;
    1   4  0.040  0.025  0   4.5   0     0     0     0     1    -360   360;
    4   5  0.020  0.012  0   7     0     0     0     0     1    -360   360;
];
