function mpc = four_bus
% A made-up grid: a ring of buses 10, 20 and 35, with bus 40 behind a transformer and bus 50 isolated.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	2	60.5	10	0	0	1	1	0	230	1	1.1	0.9;
	50	4	99	0	0	0	2	1	0	230	1	1.1	0.9;
	35	1	90	20	2	0	2	1	0	230	1	1.1	0.9;
	40	1	30	5	0	0	2	1	0	110	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	10	0	0	50	-50	1	100	1	200	10;
	35	0	0	50	-50	1	100	0	80	0;
	50	0	0	50	-50	1	100	1	70	0;
	20	0	0	50	-50	1	100	1	150	0;
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
	10	20	0.01	0.1	0	100	120	0	0	0	1	-360	360;
	10	35	0.01	0.2	0	80	0	0	0	0	1	-30	30;
	10	35	0.01	0.2	0	80	0	0	0	0	0	0	0;
	20	35	0.01	0.25	0	0	0	0	0	0	1	0	0;
	35	50	0.01	0.1	0	50	0	0	0	0	1	0	0;
	35	40	0	0.05	0	1e10	0	0	1.25	9	1	0	45;
];

% model startup shutdown n, then coefficients or points
mpc.gencost = [
	2	0	0	3	0.02	12	100	0	0	0;
	2	0	0	2	1	0	0	0	0	0;
	2	0	0	2	1	0	0	0	0	0;
	1	0	0	3	0	0	50	1000	150	4000;
];

% from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
mpc.dcline = [
	10	40	0	0	0	0	0	1	1	-5	5	0	0	0	0	0	0;
	20	40	1	0	0	0	0	1	1	-10	25	0	0	0	0	0	0;
];

mpc.bus_name = {'Nord'; 'Süd'; 'Insel'; 'O''Hare; 5%'; 'West'};
mpc.gen_name = {
	'coal'	'ST';
	'wind'	'WT';
	'diesel'	'IC';
	'gas'	'CT';
};
