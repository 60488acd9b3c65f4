function value = feature(name, varargin)
% Answer feature('numCores'): a trial has one core. To set one of MATLAB's other features does nothing.
if strcmpi(name, 'numCores')
    value = 1;
elseif nargout > 0
    error('mmpgd:feature', 'in Octave, feature knows only numCores, and not %s', name);
end
end
