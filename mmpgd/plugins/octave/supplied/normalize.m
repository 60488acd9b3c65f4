function y = normalize(x, varargin)
% Normalize along an axis, by 'zscore', 'center', 'scale', 'norm' (with its p) or 'range' (with its two ends).
[dim, options] = take_axes(x, varargin);
method = 'zscore';
if ~isempty(options)
    method = validatestring(options{1}, {'zscore', 'center', 'scale', 'norm', 'range'});
end
parameter = merge(strcmp(method, 'norm'), 2, [0, 1]);
if numel(options) == 2 && isnumeric(options{2}) && any(strcmp(method, {'norm', 'range'}))
    parameter = options{2};
else
    refuse(options(2:end));
end
if strcmp(method, 'norm')
    y = x ./ vecnorm(merge(isnan(x), 0, x), parameter, dim);
elseif strcmp(method, 'range')
    y = rescale(x, parameter(1), parameter(2), 'inputmin', min(x, [], dim), 'inputmax', max(x, [], dim));
else
    y = x - ~strcmp(method, 'scale') * mmpgd_reduce('mean', x, dim, 'omitnan');
    if ~strcmp(method, 'center')
        y = y ./ mmpgd_reduce('std', x, 0, dim, 'omitnan');
    end
end
end
