function mpc = corridor
% Cheap power at bus 1 reaches the load at bus 2 over two circuits of 50 MW, so 50 MW are N-1 secure.
% Bus 3 hangs on bus 1 by two strong circuits.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	10	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	150	0	0	0	2	1	0	230	1	1.1	0.9;
	3	1	0	0	0	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	0	0	1	100	1	200	0;
	2	0	0	0	0	1	100	1	200	0;
];
mpc.branch = [
	1	2	0	0.1	0	50	0	0	0	0	1	-360	360;
	1	2	0	0.1	0	50	0	0	0	0	1	-360	360;
	1	3	0	0.1	0	900	0	0	0	0	1	-360	360;
	1	3	0	0.1	0	900	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	2	10	0;
	2	0	0	2	30	0;
];
