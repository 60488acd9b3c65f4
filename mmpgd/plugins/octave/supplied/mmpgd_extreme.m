function [y, at] = mmpgd_extreme(name, x, other, varargin)
% Call max or min over 'all' or several axes, or with 'linear', 'includenan' or a ComparisonMethod.
if nargin == 4 && isnumeric(varargin{1}) && isscalar(varargin{1})
    [y, at] = feval(name, x, other, varargin{1});
    return
end
[method, options] = take_value(varargin, 'ComparisonMethod', {'auto', 'real', 'abs'});
[includes, options] = take_flag(options, 'includenan', 'includemissing');
[~, options] = take_flag(options, 'omitnan', 'omitmissing');
[linear, options] = take_flag(options, 'linear');
if isempty(other)
    [dims, options] = take_axes(x, options);
    [columns, shape] = as_columns(x, dims);
else
    zero = zeros(size(x + other));
    shape = size(zero);
    columns = [reshape(x + zero, 1, []); reshape(other + zero, 1, [])];
end
refuse(options);
if isempty(columns)
    [y, at] = deal([]);
    return
elseif strcmp(method, 'auto') && ~includes
    [y, at] = feval(name, columns, [], 1);
else
    [y, at] = ranked(columns, 1, merge(strcmp(name, 'max'), 'descend', 'ascend'), method, merge(includes, 'first', 'last'));
    y = y(1, :);
    at = at(1, :);
end
if nargout > 1 && (linear || numel(dims) > 1)
    places = as_columns(reshape(1:numel(x), size(x)), dims);
    at = places(at + size(places, 1) * (0:numel(at) - 1));
end
y = reshape(y, shape);
at = reshape(at, shape);
end
