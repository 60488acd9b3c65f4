function varargout = mmpgd_eigs(~, varargin)
% Call eigs with MATLAB's names for the eigenvalues that are wanted.
at = find(cellfun(@ischar, varargin), 1);
wanted = lower(varargin{at});
codes = struct('largestabs', 'lm', 'smallestabs', 'sm', 'largestreal', 'lr', 'smallestreal', 'sr');
varargin{at} = codes.(wanted);
refuse(varargin(at + find(cellfun(@ischar, varargin(at + 1:end)))));
if endsWith(wanted, 'real') && isreal(varargin{1}) && issymmetric(varargin{1})
    varargin{at}(2) = 'a';
end
[vectors, values] = eigs(varargin{:});
values = diag(values);
key = merge(endsWith(wanted, 'real'), real(values), abs(values));
[~, order] = sort(key, merge(startsWith(wanted, 'largest'), 'descend', 'ascend'));
varargout = merge(nargout < 2, {values(order)}, {vectors(:, order), diag(values(order))});
end
