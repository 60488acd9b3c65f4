function [dims, options] = take_axes(x, options)
% Return the axes that the options name, or else the first whose size is not 1.
[every, options] = take_flag(options, 'all');
if every
    dims = 1:ndims(x);
elseif ~isempty(options) && isnumeric(options{1})
    dims = sort(options{1}(:).');
    options(1) = [];
    if isempty(dims) || any(dims < 1 | dims ~= fix(dims)) || any(diff(dims) == 0)
        error('mmpgd:axes', 'the axes must be different whole numbers, from 1');
    end
else
    dims = max([1, find(size(x) ~= 1, 1)]);
end
end
