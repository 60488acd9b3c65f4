function varargout = mmpgd_reduce(name, x, varargin)
% Call sum, mean, any, std or the like over 'all' or several axes, with 'omitnan', or of an empty array.
if (nargin == 2 && ~isempty(x)) || (nargin == 3 && isnumeric(varargin{1}) && isscalar(varargin{1}))
    [varargout{1:max(nargout, 1)}] = feval(name, x, varargin{:});
    return
end
[omits, options] = take_flag(varargin, 'omitnan', 'omitmissing');
[~, options] = take_flag(options, 'includenan', 'includemissing', 'default');
weights = {};
if any(strcmp(name, {'std', 'var'}))
    weights = {0};
    if ~isempty(options) && ~ischar(options{1})
        weights = options(1);
        options(1) = [];
    end
end
if isequal(size(x), [0, 0]) && ~any(cellfun(@isnumeric, options))
    x = x(:);
end
[dims, options] = take_axes(x, options);
[x, shape] = as_columns(x, dims);
varargout = cell(1, max(nargout, 1));
[varargout{:}] = reduced(name, x, weights, options);
if omits
    for column = find(any(isnan(x), 1))
        kept = ~isnan(x(:, column));
        own = weights;
        if ~isempty(own) && numel(own{1}) > 1
            own = {own{1}(kept)};
        end
        parts = cell(size(varargout));
        [parts{:}] = reduced(name, reshape(x(kept, column), [], 1), own, options);
        for k = 1:numel(parts)
            varargout{k}(column) = parts{k};
        end
    end
end
varargout = cellfun(@(part) {reshape(part, shape)}, varargout);
end

function varargout = reduced(name, x, weights, options)
if isempty(x) && ~any(strcmp(name, {'sum', 'prod', 'any', 'all'}))
    varargout(1:nargout) = {NaN(1, size(x, 2))};
else
    [varargout{1:nargout}] = feval(name, x, weights{:}, 1, options{:});
end
end
