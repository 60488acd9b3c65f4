function scores = my_detector(problem, options)
% Estimate every channel by ridge regression, reweight, and score each device by its estimated power.
%
%   mmpgd run exp8 --detectors mm-pgd,cwo,examples/my_detector.m:sweeps=15
%
% problem.S is L x N, problem.Y is L x M, and problem.sigma2 is the noise variance.
sweeps = 5;
if nargin > 1 && isfield(options, 'sweeps')
    sweeps = options.sweeps;
end
S = problem.S;
[L, N] = size(S);
scores = ones(N, 1);
for sweep = 1:sweeps
    weighted = S .* scores.';
    channels = weighted' * ((weighted * S' + problem.sigma2 * eye(L)) \ problem.Y);
    scores = sqrt(mean(abs(channels) .^ 2, 2));
end
end
