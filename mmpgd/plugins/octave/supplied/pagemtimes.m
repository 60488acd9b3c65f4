function y = pagemtimes(a, b, c, d)
% Multiply page by page: pagemtimes(A, B), or pagemtimes(A, 'ctranspose', B, 'none').
narginchk(2, 4);
if nargin > 2
    [a, b] = deal(turned(a, b), turned(c, d));
end
y = mmpgd_pages(@mtimes, a, b);
end

function x = turned(x, how)
how = validatestring(how, {'none', 'transpose', 'ctranspose'});
if ~strcmp(how, 'none')
    x = feval(['page' how], x);
end
end
