function [y, at] = best(direction, x, k, options)
% Return the first k entries in this direction, for maxk and mink.
if ~(isnumeric(k) && isscalar(k) && k >= 0 && k == fix(k))
    error('mmpgd:count', 'maxk and mink need a whole number k that is not negative, but it is %s', mat2str(k));
end
if isempty(options) && isreal(x) && isvector(x) && ~any(isnan(x))
    [y, at] = sort(x, direction);
    y = y(1:min(k, end));
    at = at(1:min(k, end));
    return
end
[method, options] = take_value(options, 'ComparisonMethod', {'auto', 'real', 'abs'});
[dim, options] = take_axes(x, options);
refuse(options);
[y, at] = ranked(x, dim, direction, method, 'last');
kept = repmat({':'}, 1, max(ndims(x), dim));
kept{dim} = 1:min(k, size(x, dim));
y = y(kept{:});
at = at(kept{:});
end
