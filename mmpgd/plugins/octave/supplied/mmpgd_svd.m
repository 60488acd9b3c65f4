function varargout = mmpgd_svd(~, x, ~)
% Call svd(x, 0). MATLAB shortens only the factors of a tall matrix.
[varargout{1:max(nargout, 1)}] = svd(x, merge(rows(x) > columns(x), {'econ'}, {}){:});
end
