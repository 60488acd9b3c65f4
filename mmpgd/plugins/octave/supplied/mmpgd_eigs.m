function varargout = mmpgd_eigs(~, a, varargin)
% Call eigs with MATLAB's names and options, and order the eigenvalues as MATLAB does.
is_matrix = isnumeric(a) || islogical(a);
problem = [{a}, varargin(1:1 - is_matrix)];  % a function is followed by its size
rest = varargin(numel(problem):end);
n = merge(is_matrix, rows(a), problem{end});
is_generalized = ~isempty(rest) && isnumeric(rest{1}) && ~isscalar(rest{1});
if is_generalized
    problem = [problem, rest(1:1 - isempty(rest{1}))];
    rest(1) = [];
end
given = {min(6, n), 'lm'};
given(1:min(2, numel(rest))) = rest(1:min(2, end));
[k, sigma] = given{:};
options = as_options(rest(3:end));
if is_matrix
    is_symmetric = isreal(a) && issymmetric(double(a));
else
    is_symmetric = isfield(options, 'issym') && options.issym && ~(isfield(options, 'isreal') && ~options.isreal);
end
[sigma, key] = wanted(sigma, is_symmetric && (~is_matrix || isreal(problem{end})));
flag = 0;
if is_matrix && (n < 13 || 2 * k >= n)  % Octave calls eig here too, but some releases then choose other eigenvalues
    [vectors, values] = eig(cellfun(@(x) {full(double(x))}, problem){:});
elseif nargout < 2
    values = diag(eigs(problem{:}, k, sigma, options));
else
    [vectors, values, flag] = eigs(problem{:}, k, sigma, options);
end
values = diag(values);
if is_matrix && numel(problem) == 1 && ishermitian(double(a))
    values = real(values);
end
[~, order] = sort(key(values));
k = min(k, numel(order));
if strcmp(sigma, 'be')
    order = order([1:floor(k / 2), end - ceil(k / 2) + 1:end]);
end
order = order(1:k);
varargout = {values(order)};
if nargout > 1
    varargout = {vectors(:, order), diag(values(order)), flag};
end
end

function [sigma, key] = wanted(sigma, is_symmetric)
% Return Octave's name for the eigenvalues that are wanted, and the function by which they are in ascending order.
if isnumeric(sigma)
    key = @(values) abs(values - sigma);
    return
end
known = {
    {'lm', 'largestabs'}, 'lm', @(values) -abs(values)
    {'sm', 'smallestabs'}, 'sm', @abs
    {'lr', 'la', 'largestreal'}, merge(is_symmetric, 'la', 'lr'), @(values) -real(values)
    {'sr', 'sa', 'smallestreal'}, merge(is_symmetric, 'sa', 'sr'), @real
    {'be', 'bothendsreal'}, 'be', @real
};
at = find(cellfun(@(names) any(strcmpi(sigma, names)), known(:, 1)));
if ~isempty(at)
    [sigma, key] = known{at, 2:3};
elseif any(strcmpi(sigma, {'li', 'largestimag'}))
    [sigma, key] = deal('li', @(values) -imaginary_size(values));
elseif any(strcmpi(sigma, {'si', 'smallestimag'}))
    [sigma, key] = deal('si', @imaginary_size);
else
    refuse({sigma});
end
end

function y = imaginary_size(values)
% The eigenvalues of a real matrix come in conjugate pairs, and then the sign does not count.
y = imag(values);
if any(y ~= 0 & any(values == values', 2))
    y = abs(y);
end
end

function options = as_options(given)
options = struct();
if ~isempty(given) && isstruct(given{1})
    options = given{1};
    given(1) = [];
end
names = struct('Tolerance', 'tol', 'MaxIterations', 'maxit', 'SubspaceDimension', 'p', 'StartVector', 'v0', ...
    'IsFunctionSymmetric', 'issym', 'Display', 'disp');
for k = 1:2:numel(given)
    options.(names.(validatestring(given{k}, fieldnames(names)))) = double(given{k + 1});
end
end
