function [q, r, p] = mmpgd_qr(~, x, varargin)
% Call qr with 'econ'.
[as_vector, options] = take_flag(varargin, 'vector');
[~, options] = take_flag(options, 'econ', 'matrix');
refuse(options);
if nargout < 2
    [~, q] = qr(x, 0);
elseif nargout == 2
    [q, r] = qr(x, 0);
else
    [q, r, p] = qr(x, 0);
    if ~as_vector
        p = full(eye(numel(p))(:, p));
    end
end
end
