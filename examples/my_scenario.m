function trial = my_scenario(fields)
% A cell with path loss, shadowing and fractional power control. The base station does not know the shadowing.
%
%   mmpgd run mine --scenario examples/my_scenario.m --axis snr_db=-10:5:10 --detectors cwo,examples/my_detector.m
%
% fields holds what --axis and --set name. mmpgd seeds rand and randn for each trial, so the code sets no seed.
N = value_of(fields, 'n_devices', 100);
K = value_of(fields, 'n_active', 10);
M = value_of(fields, 'n_antennas', 16);
L = value_of(fields, 'pilot_length', 16);
snr_db = value_of(fields, 'snr_db', 0);  % of one device at the cell's edge, per symbol and antenna
shadowing_db = value_of(fields, 'shadowing_db', 4);
power_control = value_of(fields, 'power_control', 0.8);  % the fraction of the path loss in dB that is made up for

distances = sqrt(50 ^ 2 + (500 ^ 2 - 50 ^ 2) * rand(N, 1));  % in metres, uniform over a ring
g = L * 10 ^ (snr_db / 10) * (distances / 500) .^ (-3.76 * (1 - power_control));
shadowing = 10 .^ (shadowing_db * randn(N, 1) / 10);
S = exp(2i * pi * rand(L, N)) / sqrt(L);
active = randperm(N, K);
channels = zeros(N, M);
channels(active, :) = sqrt(g(active) .* shadowing(active)) .* gaussian(K, M);

trial.Y = S * channels + gaussian(L, M);
trial.S = S;
trial.sigma2 = 1;
trial.K = K;
trial.g = g;
trial.active = active;
trial.channels = channels;  % for nmse_db
trial.extras.distances = distances;  % detectors and metrics see this
trial.oracle.shadowing = shadowing;  % only metrics see this
end

function value = value_of(fields, name, default)
value = default;
if isfield(fields, name)
    value = fields.(name);
end
end

function z = gaussian(rows, columns)
z = complex(randn(rows, columns), randn(rows, columns)) / sqrt(2);
end
