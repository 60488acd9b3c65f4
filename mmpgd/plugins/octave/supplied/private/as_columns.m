function [columns, shape] = as_columns(x, dims)
% Return a matrix with a column for each slice over these axes, and the size of a result with one number a slice.
shape = size(x, 1:max([ndims(x), dims]));
others = 1:numel(shape);
others(dims) = [];
columns = reshape(permute(x, [dims, others]), prod(shape(dims)), prod(shape(others)));
shape(dims) = 1;
end
