function varargout = mmpgd_corrcoef(~, varargin)
% Call corrcoef. For complex numbers, some releases of Octave return the conjugate.
if nargout > 1 || all(cellfun(@isreal, varargin)) || (nargin == 2 && isvector(varargin{1}))
    [varargout{1:max(nargout, 1)}] = corrcoef(varargin{:});
    return
end
x = varargin{1};
if nargin > 2
    x = [x(:), varargin{2}(:)];
end
x = x - mean(x, 1);
x = x ./ vecnorm(x, 2, 1);
varargout = {x' * x};
end
