% Writes one network in each of Octave's formats, among variables that it does not need.
bandwidth_hz = 2e6; noise_psd_dbm_per_hz = -170; ap_power_w = 4; max_power_w = Inf; efficiency = 0.5;
demand_bits = 100:50:200;
source_downlink_gain = [1 2 3] * 1e-5; source_uplink_gain = [4; 5; 6] * 1e-6;
relay_downlink_gain = [1 2 3] * 1e-4; relay_uplink_gain = [3 2 1] * 1e-4;
relay_gains = sparse([1 2 0; 4 0 6; 7 8 9] * 1e-4);
relay_names = char("R1", "far", "R30");
H = [1+1i, 2, 0; 4i, 0, 6; 7, 8, 9-2i] * 1e-3;
D = 1e-4 * eye(3);
save -v4 v4.mat
ap_power_w = int32(4); efficiency = single(0.5); mask = logical([1 0 1]);
source_names = {"küche", "b c", "3"};
K = 3; k = "x"; relays = struct("relay_gains", {1, 2}); cube = zeros(2, 3, 4); mixed = {1, "a", {2}, []};
trap = sprintf("text\n# name: bandwidth_hz\n# type: scalar\n1\n"); nothing = [];
options.inner.depth = 2; options.label = "run 1";
save -v6 v6.mat
save -v7 v7.mat
save -hdf5 hdf5.mat
rate = @(x) bandwidth_hz * x;
save -text text.mat
save -zip -text zipped.mat
