function c = mmpgd_cov(~, x, y, varargin)
% Call cov. Of two arrays MATLAB returns the 2 by 2 matrix of all their entries, and Octave their cross-covariance.
if nargin == 3 && (isempty(y) || isscalar(y))
    c = cov(x, isequal(y, 1));
else
    c = cov([x(:), y(:)], varargin{:});
end
end
