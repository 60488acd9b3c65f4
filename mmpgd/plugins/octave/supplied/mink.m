function [y, at] = mink(x, k, varargin)
% Return the k smallest entries along an axis, and their indices.
[y, at] = best('ascend', x, k, varargin);
end
