% Places are complex numbers, in metres from the AP.
sources = [4; 3 + 2i; 1 + 4i];
relays = [2 + 0.5i; 0.5 + 2i];
gain = @(distance) 1e-3 ./ abs(distance) .^ 2;

net.source_downlink_gain = gain(sources);
net.source_uplink_gain = gain(sources);
net.relay_downlink_gain = gain(relays);
net.relay_uplink_gain = gain(relays);
net.relay_gains = gain(sources - relays.');  % a row for each source
net.bandwidth_hz = 1e6;
net.noise_psd_dbm_per_hz = -90;
net.ap_power_dbm = 36;
net.max_power_dbm = 0;
net.efficiency = 0.5;
net.demand_bits = [50; 80; 50];
save('-v7', 'net.mat', 'net');

[failed, text] = system('wpccn solve net.mat --out result.mat --plot matlab.png');
assert(~failed, text);
result = load('result.mat');
fprintf('%s, %.3f ms, via %s\n', result.status, 1e3 * result.length_s, strjoin(result.via'));

[failed, text] = system('wpccn study examples/study.toml --trials 20 --out power.mat');
assert(~failed, text);
study = load('power.mat');
rows = strcmp(study.summary.method, 'exact');
fprintf('%g W: %.2f ms\n', [study.summary.max_power_w(rows), 1e3 * study.summary.median_s(rows)]');
