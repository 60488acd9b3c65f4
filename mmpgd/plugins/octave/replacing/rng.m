function before = rng(seed, ~)
% Seed, save or restore the generators. MATLAB has one for all distributions. Octave has five, and its rng knows two.
% Every kind of generator that MATLAB names is the Mersenne Twister here.
global mmpgd_last_seed
generators = {@rand, @randn, @rande, @randg, @randp};
if nargout > 0 || nargin == 0
    states = cellfun(@(generator) {generator('state')}, generators);
    before = struct('Type', 'twister', 'Seed', [mmpgd_last_seed, states{1}(2)](1), 'State', {states});
end
if nargin == 0
    return
elseif isstruct(seed)
    [states, seed] = deal(seed.State, seed.Seed);
    if ~iscell(states)
        error('mmpgd:rng', 'rng: a state that MATLAB has saved cannot be used in Octave');
    end
elseif strcmpi(seed, 'shuffle')
    [states, seed] = deal(repmat({'reset'}, size(generators)), []);
else
    if ischar(seed)  % 'default', or the name of a generator
        seed = 0;
    elseif ~(isnumeric(seed) && isscalar(seed) && isreal(seed) && seed >= 0)
        error('mmpgd:rng', 'rng: the seed must be a whole number that is not negative');
    end
    seed = double(seed);
    states = {seed, seed, [seed; 3], [seed; 4], [seed; 5]};
end
for k = 1:numel(states)
    generators{k}('state', states{k});
end
mmpgd_last_seed = seed;
end
