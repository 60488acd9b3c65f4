function [y, at] = ranked(x, dim, direction, method, missing)
% Sort along an axis, with NaN 'first' or 'last'. Equal entries keep their order.
columns = as_columns(x, dim);
keys = sort_keys(columns, method);
if strcmp(direction, 'descend')
    keys = -keys;
end
offsets = size(columns, 1) * (0:size(columns, 2) - 1);
at = repmat((1:size(columns, 1)).', 1, size(columns, 2));
for key = {keys(:, :, 2), keys(:, :, 1), isnan(columns) == strcmp(missing, 'last')}
    [~, order] = sort(reshape(key{1}(at + offsets), size(at)), 1);
    at = reshape(at(order + offsets), size(at));
end
order = [dim, 1:dim - 1, dim + 1:ndims(x)];
y = ipermute(reshape(columns(at + offsets), size(x, order)), order);
at = ipermute(reshape(at, size(x, order)), order);
end
