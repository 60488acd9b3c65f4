function y = db(x, varargin)
% Return decibels: db(x) and db(x, resistance) of voltages, or db(x, 'power').
unit = 'voltage';
if nargin > 1 && ischar(varargin{1})
    unit = validatestring(varargin{1}, {'voltage', 'power'});
    varargin(1) = [];
end
if strcmp(unit, 'voltage')
    y = 20 * log10(abs(x)) - 10 * log10([varargin, {1}]{1});
elseif any(real(x(:)) < 0)
    error('mmpgd:power', 'db: a power must not be negative');
else
    y = 10 * log10(abs(x));
end
end
