function x = mmpgd_argument(x, name, sizes, kind)
% Give an argument the class and the size that its arguments block declares. A size of NaN is free.
if ~isempty(kind) && ~isa(x, kind)
    x = feval(kind, x);
end
fits = @(shape) all([shape, ones(1, numel(sizes) - numel(shape))] == [sizes, ones(1, numel(shape) - numel(sizes))] ...
    | [isnan(sizes), false(1, numel(shape) - numel(sizes))]);
if isempty(sizes) || fits(size(x)) || (ischar(x) && isempty(kind))  % the text may be one of MATLAB's strings
    return
end
if isscalar(x)
    x = repmat(x, merge(isnan(sizes), 1, sizes));
elseif isvector(x) && any(sizes(1:2) == 1) && fits(flip(size(x)))
    x = x.';
elseif isequal(size(x), [0, 0]) && any(isnan(sizes))
    x = reshape(x, merge(isnan(sizes), 0, sizes));
else
    error('mmpgd:argument', 'the argument %s has the size %s, but its arguments block declares %s', ...
        name, mat2str(size(x)), strrep(mat2str(sizes), 'NaN', ':'));
end
end
